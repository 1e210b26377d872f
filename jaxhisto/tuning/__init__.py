"""Choosing the parameters of an element: sweeps, grid search and descent."""
