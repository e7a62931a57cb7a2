"""The transfer function of any bands in any bins of frequency."""
