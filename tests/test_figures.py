"""Every plot, as a paper uses it: with others on the same axes, at the width of a column."""

import pickle
import warnings
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from astropy.table import QTable
from helpers import agn, pair
from matplotlib import colors, cycler
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose

import stingray_lagstats as sl

EDGES, ENERGIES = np.array([1, 3, 9]) * 1e-4, np.array([1, 2, 4, 8])
POINTS = ("lags", "binned", "energy", "transfer", "split", "runs")
FITS = ("fit", "binned fit", "energy fit", "transfer fit")
CURVES = ("bias", "plan")
COLUMN = (3.4, 2.6)


@pytest.fixture(scope="module")
def results(lags):
    driver = pair(agn(), 60_000, dt=400)[0]
    *bands, reference = (
        driver.lagstats.partner(sl.ConstantLag(delay), snr=60, rng=k)
        for k, delay in enumerate((50, 100, 200, 0))
    )
    with warnings.catch_warnings():
        # So few data draw doubts, which are not the subject here.
        warnings.simplefilter("ignore", sl.LagStatsWarning)
        tf = sl.transfer_function(
            bands, reference, EDGES, energies=ENERGIES, subtract=False, qpos=[]
        )
        few = sl.lag_spectrum(bands[2], reference, 4000)
        return {
            "lags": lags.rebin_log(0.3),
            "few": few,
            "binned": tf.band(2),
            "energy": tf.bin(0),
            "transfer": tf,
            "split": few.split("time"),
            "runs": sl.monte_carlo(agn(), dt=400, segment_size=4000, m=10, n_trials=9, rng=1),
            "fit": few.fit(sl.ConstantLag(), qpos=[]),
            "binned fit": tf.band(2).fit(sl.ConstantLag()),
            "energy fit": tf.bin(0).fit("loglinear"),
            "transfer fit": tf.fit(
                lambda freq, delay, gain: gain * np.exp(2j * np.pi * freq * delay),
                {"delay": 100, "gain": 1},
                gain="model",
            ),
            "bias": sl.expected_bias(agn(), dt=400, segment_size=4000, m=20, snr=9),
            "plan": sl.plan_segments(agn(), exposure=1e5, snr=30, dt=400, segment_sizes=[4e3, 8e3]),
        }


@pytest.fixture
def ax():
    return plt.subplots(figsize=COLUMN)[1]


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def labelled(ax, label):
    """Return the lines of the results, or of their parts, that have a label."""
    found = zip(*ax.get_legend_handles_labels(), strict=True)
    return [
        one[0] if isinstance(one, tuple) else one for one, text in found if text.startswith(label)
    ]


def assert_fits_the_page(ax):
    figure = ax.figure
    figure.draw_without_rendering()
    parts = ax.get_legend(), ax.xaxis.label, ax.yaxis.label, ax.title, ax.patch
    boxes = [box for part in parts if (box := part.get_window_extent()).width]
    for box in boxes:
        assert figure.bbox.padded(0.5).contains(*box.min)
        assert figure.bbox.padded(0.5).contains(*box.max)
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    assert ax.bbox.height > figure.bbox.height / 3


@pytest.mark.parametrize("name", POINTS + FITS + CURVES)
def test_two_results_share_a_column(results, name, ax):
    results[name].plot(ax, label="2016")
    guides = {text for text in legend_of(ax) if not text.startswith("2016")}
    n_lines = sum(line.get_transform() != ax.transData for line in ax.lines)
    results[name].plot(ax, label="2018")
    first, second = ({line.get_color() for line in labelled(ax, y)} for y in ("2016", "2018"))
    assert any(colors.same_color("C0", colour) for colour in first)
    assert second
    assert not first & second
    assert sorted(text for text in legend_of(ax) if not text.startswith("201")) == sorted(guides)
    assert sum(line.get_transform() != ax.transData for line in ax.lines) == n_lines > 0
    assert not any("Eq." in text for text in guides)
    assert_fits_the_page(ax)


@pytest.mark.parametrize("name", POINTS + FITS + CURVES)
def test_keywords_reach_the_artists(results, name, ax):
    keywords = {"c": "r", "ms": 7, "mfc": "y", "lw": 3, "alpha": 0.6, "zorder": 9, "capsize": 4}
    results[name].plot(ax, fmt="s--", label="mine", **keywords)
    line = labelled(ax, "mine")[0]
    assert (line.get_color(), line.get_ls(), line.get_lw(), line.get_alpha()) == ("r", "--", 3, 0.6)
    assert line.get_zorder() >= 9
    points = line if name in CURVES else ax.containers[0][0]
    assert (points.get_marker(), points.get_ms(), points.get_mfc()) == ("s", 7, "y")
    if name not in CURVES:
        assert ax.containers[0][1][0].get_ms() == 8
    with pytest.raises(TypeError, match="colour"):
        results[name].plot(ax, colour="r")


@pytest.mark.parametrize("name", [name for name in POINTS + FITS if name != "lags"])
def test_bars_span_the_bins(results, name, ax):
    edges = {"binned": EDGES, "binned fit": EDGES, "transfer": EDGES}.get(name, ENERGIES)
    if name in ("fit", "split", "runs"):
        edges = np.array([0.5, 1.5, 2.5]) / 4000
    results[name].plot(ax)
    ends = np.array(ax.containers[0][2][0].get_segments())[:2, :, 0]
    assert_allclose(ends, [edges[:2], edges[1:3]])


def test_merged_bins_show_their_widths_in_every_figure_of_a_fit():
    lags = sl.lag_spectrum(*pair(agn(), 300_000, snr=300), 30_000)
    fit = lags.fit(sl.ConstantLag(), qpos=[])
    for axes in (
        lags.plot(plt.subplots()[1]),
        fit.plot(plt.subplots()[1]),
        fit.plot(components=True),
    ):
        bars = axes[0].containers[0]
        ends = np.array(bars[2][0].get_segments())[..., 0]
        assert_allclose(ends[1:, 0], ends[:-1, 1])
        assert_allclose(ends.mean(axis=1), bars[0].get_xdata().astype(float))
        assert np.ptp(ends[-1]) > 3 * np.ptp(ends[0]) == pytest.approx(3 / 30_000)


def test_the_first_result_sets_the_units_and_the_limits_hold_both(results):
    fast = sl.lag_spectrum(
        *pair(
            sl.CrossSpectrumModel(sl.Lorentzian(0.2, 0, 1), sl.ConstantLag(0.02)),
            40,
            dt=0.125,
            snr=99,
        ),
        2,
    )
    slow, (left, right) = results["binned"], plt.subplots(1, 2, sharey=True)[1]
    fast.plot(left)
    for ax in (left, right):
        slow.plot(ax, label="slow")
        assert_allclose(labelled(ax, "slow")[0].get_ydata().astype(float), 1e3 * slow.lag)
    assert left.get_ylabel().startswith("Lag (ms)")
    assert left.get_ylim()[0] < 0 < 1e3 * (slow.lag + slow.lag_err).max() < left.get_ylim()[1]
    assert left.get_xlim()[0] < slow.edges[0] < fast.freq[-1] < left.get_xlim()[1]


def test_a_label_chooses_the_unit_and_clearing_forgets_it(results, ax):
    binned = results["binned"]
    ax.set(xlabel="ν [mHz]", ylabel="τ (days)")
    binned.plot(ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("ν [mHz]", "τ (days)")
    assert_allclose(ax.containers[0][0].get_xydata().T, [1e3 * binned.freq, binned.lag / 86400])
    ax.clear()
    ax.set_ylabel("Lag (fortnights)")
    binned.plot(ax)
    assert ax.get_ylabel().startswith("Lag (s)")
    assert legend_of(ax) == ["from the likelihood"]


def test_other_quantities_are_refused(results, ax):
    results["binned"].plot(ax)
    with pytest.raises(ValueError, match="shows 'Lag', and the plot needs 'Phase lag'"):
        results["lags"].plot(ax, phase=True)
    with pytest.raises(ValueError, match="shows 'Frequency', and the plot needs 'Energy'"):
        results["energy"].plot(ax)


def test_lower_panels_of_another_kind_are_left_alone(results):
    axes = results["few"].plot()
    for name in ("binned", "fit"):
        assert list(results[name].plot(axes)) == list(axes)
    assert {"from segments", "from the likelihood", "model, with leakage"} < set(legend_of(axes[0]))
    assert (len(axes[1].containers), axes[1].get_ylabel()) == (2, "Coherence")


def test_amplitudes_share_an_axis_that_names_both(results, ax):
    results["energy"].plot(ax, quantity="rms")
    assert ax.get_ylabel().startswith("Fractional rms\nscale: ±")
    results["energy"].plot(ax, quantity="covariance")
    assert ax.get_ylabel().startswith("Fractional amplitude\nscale: ±")
    assert legend_of(ax) == ["rms, 0.1 to 0.3 mHz", "covariance, 0.1 to 0.3 mHz"]


def test_bands_without_energies_are_placed_by_name(results, ax):
    bare = replace(results["energy"], energy_low=np.full(3, np.nan), energy_high=np.full(3, np.nan))
    for names in ("abc", "cda"):
        replace(bare, names=tuple(names)).plot(ax)
    assert [text.get_text() for text in ax.get_xticklabels()] == list("abcd")
    assert list(ax.containers[1][0].get_xdata()) == [2, 3, 0]


@pytest.mark.parametrize(
    ("data", "fit"), [("few", "fit"), ("energy", "energy fit"), ("transfer", "transfer fit")]
)
def test_a_fit_over_its_data_adds_only_curves_in_their_colour(results, data, fit, ax):
    results[data].plot(ax, color="g")
    count = len(ax.containers)
    results[fit].plot(ax, label="best")
    assert len(ax.containers) == count
    assert labelled(ax, "best")[0].get_color() == "g"


def test_the_users_artists_and_settings_are_kept(results):
    with plt.rc_context({"axes.prop_cycle": cycler(color="mgy"), "legend.fontsize": 6}):
        ax = plt.subplots(figsize=COLUMN)[1]
        ax.plot([2e-4, 0.1], [-900, 0], label=r"$\tau$")
        results["binned"].plot(ax, label=r"_$\broken$")
        ax.set_title("Set afterwards")
        assert_fits_the_page(ax)
    assert ax.containers[0][0].get_color() == "g"
    ours, theirs = ax.get_legend().get_texts()
    assert (ours.get_text(), ours.get_fontsize(), theirs.get_parse_math()) == (
        r"_$\broken$",
        6,
        True,
    )
    assert ax.get_ylim()[0] < -900
    ax.set_ylim(-1, 1)
    results["lags"].plot(ax)
    assert ax.get_ylim() == (-1, 1)
    assert legend_of(pickle.loads(pickle.dumps(ax))) == legend_of(ax)


def test_the_users_spacing_is_kept(results):
    figure, axes = plt.subplots(2, sharex=True, figsize=(3.4, 3.4))
    results["fit"].plot(axes)
    figure.subplots_adjust(hspace=0, left=0.4)
    figure.draw_without_rendering()
    assert (figure.subplotpars.hspace, figure.subplotpars.left) == (0, 0.4)
    assert axes[0].get_legend().get_window_extent().y1 < figure.bbox.y1
    axes[1].set_position((0.5, 0.01, 0.2, 0.2))
    figure.draw_without_rendering()
    assert_allclose(axes[1].get_position().bounds, (0.5, 0.01, 0.2, 0.2))


def test_the_corner_plot_has_the_medians_and_the_68_percent_limits(results):
    rng, fit = np.random.default_rng(0), results["transfer fit"]
    draws = QTable({"delay": rng.normal(100, 20, 40_000), "gain": rng.normal(1, 0.5, 40_000)})
    axes = fit.plot_posterior(draws, color="r", label="flat prior")
    assert_allclose([line.get_xdata()[0] for line in axes[0, 0].lines[1:]], [80, 100, 120], 0.01)
    assert axes[0, 0].get_title() == "$100_{-20}^{+20}$"
    assert (axes[1, 0].get_xlabel(), axes[1, 0].get_ylabel()) == ("delay", "gain")
    # A Gaussian in two dimensions has 95% and 68% within these radii.
    for path, radius in zip(axes[1, 0].collections[0].get_paths(), (2.45, 1.52), strict=True):
        assert_allclose(np.hypot(*((path.vertices - [100, 1]) / [20, 0.5]).T), radius, 0.07)
    assert legend_of(axes[0, 0]) == ["flat prior"]
    with pytest.raises(ValueError, match="this fit's parameters: delay, gain"):
        fit.plot_posterior(QTable({"norm": [1, 2]}))
    with pytest.raises(TypeError, match="table from `sample`"):
        fit.plot_posterior(np.ones((9, 2)))
