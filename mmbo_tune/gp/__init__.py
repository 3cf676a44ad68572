"""Gaussian processes on arrays: the joint posterior of value and gradient, and fitting."""
