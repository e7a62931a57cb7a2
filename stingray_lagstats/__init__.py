"""Reliable ranges, bias and unbiased fits for Fourier time lags."""
