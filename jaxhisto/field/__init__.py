"""Piecewise quadratic fields: evaluation, errors and limiting."""
