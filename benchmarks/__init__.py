"""The package beside its alternatives, as ratios within one run."""
