"""Least squares: the errors of a fit's parameters, from the evaluations round its best point."""
