"""The transfer function of each band, as a regression on the reference."""
