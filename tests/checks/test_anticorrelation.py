import numpy as np
import pytest
from helpers import agn, pair
from surveys import BAND, REFERENCE, magnitudes, write_csv

import stingray_lagstats as sl


def test_magnitudes_without_a_header_draw_a_warning():
    np.savetxt("a.dat", magnitudes(BAND))
    with pytest.warns(sl.LagStatsWarning, match="as if a.dat held magnitudes"):
        lags = sl.likelihood_lags("a.dat", write_csv(REFERENCE))
    assert "anticorrelated" in lags.summary()


def test_segments_warn_unless_the_column_is_called_a_flux(curves):
    band, reference = curves
    rows = np.column_stack([band.time, 20 - 2.5 * np.log10(band.counts)])
    np.savetxt("a.dat", rows)
    with pytest.warns(sl.LagStatsWarning, match="as if a.dat held magnitudes"):
        sl.lag_spectrum("a.dat", reference, 10_000)
    assert (
        "anticorrelated"
        not in sl.lag_spectrum(write_csv(rows, "time,flux"), reference, 10_000).summary()
    )


@pytest.mark.parametrize("delay", [0, 600, -2500])
def test_a_long_delay_is_not_an_anticorrelation(delay):
    band, reference = pair(agn(delay), 400_000, snr=20)
    np.savetxt("a.dat", np.column_stack([band.time, band.counts]))
    lags = sl.lag_spectrum("a.dat", reference, 20_000)
    assert lags.reliable.any()
    assert "anticorrelated" not in lags.summary()
