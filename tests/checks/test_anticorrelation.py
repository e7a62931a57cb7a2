import numpy as np
import pytest
from gappy import DAY, monitoring
from helpers import agn, pair
from surveys import BAND, REFERENCE, magnitudes, write_csv

import stingray_lagstats as sl


def test_magnitudes_without_a_header_draw_a_warning():
    np.savetxt("a.dat", magnitudes(BAND))
    with pytest.warns(sl.LagStatsWarning, match="as if a.dat held magnitudes"):
        lags = sl.likelihood_lags("a.dat", write_csv(REFERENCE))
    assert "anticorrelated" in lags.summary()


@pytest.mark.parametrize("seed", [22, 91])
def test_the_likelihood_finds_a_phase_of_half_a_turn(seed):
    (time, flux, error), reference = monitoring(np.random.default_rng(seed), 2 * DAY)
    mirrored = time, 2 * flux.mean() - flux, error
    with pytest.warns(sl.LagStatsWarning, match="anticorrelated"):
        lags = sl.likelihood_lags(mirrored, reference, time_unit="s")
    offset = np.angle(-np.exp(2j * np.pi * lags.freq * (lags.lag - 2 * DAY)))
    assert lags.reliable.any()
    # In radians, as the errors of anticorrelated bands are known to be too small.
    assert np.all(np.abs(offset[lags.reliable]) < np.pi / 4)


def test_anticorrelated_fluxes_are_told_that_their_errors_are_in_doubt():
    band, reference = monitoring(np.random.default_rng(22), 2 * DAY)
    rows = np.column_stack(band)
    rows[:, 1] = 2 * rows[:, 1].mean() - rows[:, 1]
    write_csv(rows, "time,flux,flux_err", "a.csv")
    write_csv(np.column_stack(reference), "time,flux,flux_err", "b.csv")
    with pytest.warns(sl.LagStatsWarning, match="Reverse one band's variations"):
        lags = sl.likelihood_lags("a.csv", "b.csv", time_unit="s")
    assert "every lag includes half a period" in lags.summary()
    offset = np.angle(-np.exp(2j * np.pi * lags.freq * (lags.lag - 2 * DAY)))
    assert np.all(np.abs(offset) < 3 * lags.phase_err)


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
