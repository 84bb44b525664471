"""Axes and coefficients: what a parameter can be."""
