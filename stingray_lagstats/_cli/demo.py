"""Simulate an AGN with an echo, and show its usual and unbiased lags beside the truth."""

import argparse
import warnings
from typing import Any

import numpy as np

from .._common import plot_style as style
from .._common.arrays import Floats
from .._common.errors import LagStatsWarning
from .._common.units import format_time
from .._energy.measuring import lag_energy_spectrum
from .._energy.presentation import band_axis
from .._likelihood.measuring import likelihood_lags
from .._models.components import BendingPowerLaw, ConstantLag, TopHatLag
from .._models.cross_spectrum import CrossSpectrumModel
from .._simulation.lightcurves import partner_of, simulate_pair
from .._spectrum.measuring import lag_spectrum
from . import arguments
from .output import figure_writer, require_room, say, write_all

# A bend under the segments' lowest frequency, as in many AGN, makes the bias plain.
_PSD = BendingPowerLaw(0.01, 5e-5)
_DURATION, _SEGMENT, _DT, _SNR = 400_000.0, 10_000.0, 200.0, 150
_EDGES = np.array([0.5, 1.5, 2.5, 3.5, 5.5, 8.5, 12.5]) * 1e-4
_FREQ_RANGE = (1.5e-4, 3.5e-4)
# The echo is strongest in the iron line.
_ENERGIES = np.array([1, 2, 3, 4, 5.5, 7, 10])
_ECHOES = [TopHatLag(fraction, 500, 400) for fraction in (0.05, 0.1, 0.2, 0.35, 0.6, 0.25)]
_IRON = 4
_FILES = ("demo.png", "lags.ecsv", "lags.png", "fit.png", "likelihood.ecsv", "lag_energy.ecsv")


def plot_demo(
    model: Any, lags: Any, binned: Any, usual: Any, spectrum: Any, true_lags: Floats
) -> Any:
    """Draw one band against frequency, and all against energy, whose truth is `true_lags`."""
    figure = style.new_figure(3.4, 2 * style.WIDTH)
    left, right = panels = style.panels(figure.subplots(1, 2, sharey=True), 1, 1)
    left.axis("x", "Frequency", "mHz", log=True)
    bands, good = band_axis(spectrum, right), lags.reliable
    of_usual = {
        "marker": "s",
        "color": "C1",
        "markerfacecolor": "w",
        "label": "usual lags, from segments",
    }
    of_likelihood = {"color": "C0", "label": "by the likelihood"}
    for panel, result, (x, ends), look in (
        (left, lags, (lags.freq, style.ends_of(lags._edges)), of_usual),
        (left, binned, (binned.freq, style.ends_of(binned.edges)), of_likelihood),
        (right, usual, bands, of_usual),
        (right, spectrum, bands, of_likelihood),
    ):
        shown = np.where(result.reliable, result.lag, np.nan)
        points = style.Points(x, ends, shown, result.lag_err, result.reliable)
        panel.lag_axis(*style.span(points))
        panel.points(points, look)
    truth = {"color": "k", "ls": "--", "lw": 1.1, "label": "truth"}
    freq = np.geomspace(binned.edges[0], binned.edges[-1], 200)
    left.line(freq, model.lag(freq), truth)
    right.line(np.repeat(_ENERGIES, 2)[1:-1], np.repeat(true_lags, 2), truth)
    expected = lags.expected_bias(model).lag
    left.guide(lags.freq[good], expected[good], of_usual, "expected with leakage", "-")
    low, high = 1e3 * np.array(spectrum.freq_range)
    right.ax.set_title(f"All bands, at {low:g}-{high:g} mHz")
    return style.finish(panels, title="The iron band", figure=figure)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    arguments.add_seed(parser, 0, "the simulation")
    arguments.add_output(parser)


def _simulated(seed: int) -> tuple[list[Any], Any]:
    """Return the bands, and a reference without an echo."""
    rng, still = np.random.default_rng(seed), ConstantLag(0)
    model = CrossSpectrumModel(_PSD, still)
    source = simulate_pair(model, duration=_DURATION, dt=_DT, rng=rng)[0]
    *bands, reference = (
        partner_of(source, lag, None, _SNR, False, rng) for lag in (*_ECHOES, still)
    )
    return bands, reference


def _share(result: Any, truth: Floats, covariance: Floats) -> str:
    """Return the factor on the true lags that best fits the reliable ones."""
    good = result.reliable
    weights = np.linalg.solve(covariance[np.ix_(good, good)], truth[good])
    information = weights @ truth[good]
    return f"{weights @ result.lag[good] / information:.0%} ± {information**-0.5:.0%}"


def run(args: argparse.Namespace) -> None:
    """Simulate, measure, fit, print and write."""
    require_room(args, _FILES)
    bands, reference = _simulated(args.seed)
    model = CrossSpectrumModel(_PSD, _ECHOES[_IRON])
    lags = lag_spectrum(bands[_IRON], reference, _SEGMENT)
    fit = lags.fit(TopHatLag(bounds={"fraction": (0, 1)}), qpos=[])
    binned = likelihood_lags(bands[_IRON], reference, dt=_DT, edges=_EDGES, qpos=[])
    options: dict[str, Any] = {"freq_range": _FREQ_RANGE, "energies": _ENERGIES, "subtract": False}
    spectrum = lag_energy_spectrum(bands, reference, dt=_DT, **options)
    with warnings.catch_warnings():
        # Its warning of leakage is what the demo is about to show.
        warnings.filterwarnings("ignore", ".*[Ll]eakage", LagStatsWarning)
        usual = lag_energy_spectrum(bands, reference, _SEGMENT, **options)
    true_lags = [
        np.array([echo(freq) for echo, freq in zip(_ECHOES, one.freq, strict=True)])
        for one in (usual, spectrum)
    ]
    shares = (
        _share(lags, model.lag(lags.freq), np.diag(lags.lag_err**2)),
        _share(binned, model.lag(binned.freq), binned.lag_covariance),
        _share(usual, true_lags[0], usual.lag_covariance),
        _share(spectrum, true_lags[1], spectrum.lag_covariance),
    )
    say(
        args,
        f"Simulated {format_time(_DURATION)} of six bands at S/N {_SNR}. The iron band has",
        repr(model),
        lags.summary(),
        lags.check(model),
        fit,
        binned.summary(),
        spectrum.summary(),
        "The measured lags as a share of the true ones:\n"
        "  against frequency  {} from segments, and {} by the likelihood\n"
        "  against energy     {} from segments, and {} by the likelihood".format(*shares),
    )
    writers = (
        figure_writer(plot_demo(model, lags, binned, usual, spectrum, true_lags[1])),
        lags.write,
        figure_writer(lags.plot(model=model, title="A simulated AGN with a top-hat echo")),
        figure_writer(fit.plot()),
        binned.write,
        spectrum.write,
    )
    write_all(args, dict(zip(_FILES, writers, strict=True)))
