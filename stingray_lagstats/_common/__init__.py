"""Helpers that know nothing of lags: arrays, errors, units, files, figures and workers."""
