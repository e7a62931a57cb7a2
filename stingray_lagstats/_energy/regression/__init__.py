"""Lag against energy by the likelihood: each band as a regression on the reference."""
