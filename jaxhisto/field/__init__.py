"""Piecewise quadratic fields: reconstruction, evaluation and errors."""
