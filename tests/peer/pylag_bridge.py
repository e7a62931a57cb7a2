"""pyLag's estimate from stingray light curves."""

import numpy as np
import pylag


def pylag_cross(band, reference, n):
    """Return pyLag's positive frequencies, and its cross spectrum averaged over segments."""
    spectra = [
        pylag.CrossSpectrum(
            *(
                pylag.LightCurve(t=lc.time[rows], r=lc.counts[rows], e=np.zeros(n))
                for lc in (band, reference)
            ),
            # Otherwise each segment is divided by its own mean rates.
            norm=False,
        )
        for rows in (slice(first, first + n) for first in range(0, band.n - n + 1, n))
    ]
    positive = spectra[0].freq > 0
    return spectra[0].freq[positive], np.mean([s.crossft for s in spectra], axis=0)[positive]
