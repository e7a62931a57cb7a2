"""Simulated light curves and Monte Carlo runs."""
