"""What a policy costs: by quadrature, by simulation, and beside perfect foresight."""
