"""Models of power spectra and lags, built on astropy.modeling."""
