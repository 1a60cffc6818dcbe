"""Plots, the explorer, the notebook runner and the command line."""
