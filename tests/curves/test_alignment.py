from itertools import groupby

import numpy as np
import pytest
from helpers import agn, assert_same_lags, lightcurve, pair, rows_of, write_curve
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from slow_methods import segment_spectra

import stingray_lagstats as sl

GAPS = st.lists(st.tuples(st.integers(0, 399), st.integers(1, 30)), max_size=4)


def without(gaps):
    good = np.ones(400, dtype=bool)
    for start, length in gaps:
        good[start : start + length] = False
    return good


@given(
    gaps=st.tuples(GAPS, GAPS),
    factor=st.integers(1, 4),
    n=st.integers(4, 25),
    dt=st.sampled_from([0.003, 0.1, 1 / 128, 20.0]),
    start=st.sampled_from([0.0, -77.7, 6.3e8]),
    as_nan=st.booleans(),
)
def test_segments_are_the_common_good_bins_rebinned(gaps, factor, n, dt, start, as_nan):
    counts = np.random.default_rng(0).normal(100, 10, (2, 400))
    masks = [without(own) for own in gaps]
    curves = [
        lightcurve(np.where(good, values, np.nan), dt, start)
        if as_nan
        else rows_of(lightcurve(values, dt, start), good)
        for values, good in zip(counts, masks, strict=True)
    ]
    used = []
    for is_good, run in groupby(range(400), (masks[0] & masks[1]).__getitem__):
        rows = list(run) * bool(is_good)
        used += rows[: len(rows) // (n * factor) * n * factor]
    arguments, options = (*curves, n * factor * dt), {"dt": factor * dt}
    if len(used) < 2 * n * factor:
        with pytest.raises(ValueError, match="at least two"):
            sl.lag_spectrum(*arguments, **options)
        return
    lags = sl.lag_spectrum(*arguments, **options)
    binned = counts[:, used].reshape(2, -1, factor).sum(axis=-1)
    cross = segment_spectra(*binned / binned.mean(axis=1, keepdims=True), n, factor * dt)[2]
    assert lags.m == len(cross)
    assert_allclose(lags.cross, cross.mean(axis=0), 1e-7)
    assert lags.provenance.exposure_used == pytest.approx(len(used) * dt)
    assert lags.provenance.exposure == pytest.approx(np.sum(masks[0] & masks[1]) * dt)


@given(order=st.permutations(range(3)), other=st.permutations(range(3)))
def test_observations_pair_by_time_in_any_order(curves, lags, order, other):
    band, reference = (
        [rows_of(lc, slice(1000 * i, 1000 * i + 1000)) for i in indices]
        for lc, indices in zip(curves, (order, other), strict=True)
    )
    assert_same_lags(sl.lag_spectrum(band, reference, 10_000), lags)


@given(offset=st.floats(0.05, 99.95))
def test_any_offset_between_grids_is_refused(curves, offset):
    with pytest.raises(ValueError, match="offset by"):
        sl.lag_spectrum(curves[0], lightcurve(curves[1].counts, 100, offset), 10_000)


def test_different_bin_sizes_are_summed_exactly_or_refused(curves):
    coarse = lightcurve(curves[1].counts.reshape(-1, 2).sum(axis=1), 200)
    with pytest.raises(ValueError, match="dt=200"):
        sl.lag_spectrum(curves[0], coarse, 10_000)
    exact = sl.lag_spectrum(*curves, 10_000, dt=200)
    assert_same_lags(sl.lag_spectrum(curves[0], coarse, 10_000, dt=200), exact)


def test_different_clocks_are_refused(curves):
    write_curve("a.lc", curves[0], TIMEREF="LOCAL")
    write_curve("b.lc", curves[1], TIMEREF="SOLARSYSTEM")
    with pytest.raises(ValueError, match="barycentric"):
        sl.lag_spectrum("a.lc", "b.lc", 10_000)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda lc: lightcurve(lc.counts, 100, 1e6), "no good time in common"),
        (lambda lc: lightcurve(np.full(3000, 7), 100), "constant"),
        (lambda lc: lightcurve(lc.counts - 2000, 100), "add it back"),
        (lambda lc: [lc, rows_of(lc, slice(None))], "counted twice"),
        (lambda lc: [], "empty"),
        (lambda lc: lc.counts, "Give a Lightcurve"),
    ],
)
def test_unusable_references_are_refused(curves, spoil, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sl.lag_spectrum(curves[0], spoil(curves[1]), 10_000)


def test_the_same_file_twice_is_caught(curves):
    band, reference = write_curve("a.lc", curves[0]), write_curve("b.lc", curves[1])
    with pytest.raises(ValueError, match="counted twice"):
        sl.lag_spectrum([band, band], [reference, reference], 10_000)
    with pytest.raises(ValueError, match="two different energy bands"):
        sl.lag_spectrum(band, band, 10_000)


def test_simultaneous_modules_are_summed(curves, lags):
    split = np.random.default_rng(0).uniform(0.3, 0.7, 3000)
    band, reference = (
        [lightcurve(lc.counts * s, 100) for s in (split, 1 - split)] for lc in curves
    )
    summed = sl.lag_spectrum(band, reference, 10_000)
    assert_same_lags(summed, lags)
    assert "summed" in summed.summary()


def test_an_observation_without_a_partner_is_reported(curves):
    with pytest.warns(sl.LagStatsWarning, match=r"Left out.*band\[1\]"):
        sl.lag_spectrum([curves[0], lightcurve(curves[0].counts, 100, 1e6)], curves[1], 10_000)


def test_gaps_written_as_zeros_are_noticed(curves):
    zeroed = [lightcurve(lc.counts * (np.arange(3000) // 10 != 50), 100) for lc in curves]
    with pytest.warns(sl.LagStatsWarning, match="exactly zero for 1 ks"):
        sl.lag_spectrum(*zeroed, 10_000)


def test_a_band_inside_the_reference_warns_or_is_subtracted(curves, lags):
    write_curve("a.lc", curves[0], E_MIN=2.0, E_MAX=4.0)
    write_curve("b.lc", lightcurve(curves[0].counts + curves[1].counts, 100), E_MIN=0.3, E_MAX=10.0)
    with pytest.warns(sl.LagStatsWarning, match="subtract=True"):
        sl.lag_spectrum("a.lc", "b.lc", 10_000)
    assert_same_lags(sl.lag_spectrum("a.lc", "b.lc", 10_000, subtract=True), lags)


@pytest.mark.slow
def test_one_bin_per_orbit_has_the_aliasing_of_part_covered_bins():
    starts, model = 5760 * np.arange(8000), agn(1500)
    curves = pair(model, 5760 * 8000, 240, gti=np.column_stack([starts, starts + 2400]))
    lags = sl.lag_spectrum(*curves, 20 * 5760, dt=5760)
    assert 1 / 5 < lags.nu_max * 2 * 5760 < 1 / 2
    whole = sl.expected_bias(model, dt=5760, segment_size=20 * 5760)
    misfits = [
        np.sum(((lags.lag - bias.lag) / lags.lag_err) ** 2)
        for bias in (lags.expected_bias(model), whole)
    ]
    assert misfits[0] < 28 < misfits[1]  # the 0.1% point of χ² for nine bins
