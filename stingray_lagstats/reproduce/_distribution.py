"""The errors and distribution of the lags (Sects. 8 and 9): Figs. D13-D22."""

from itertools import product
from typing import Any

import numpy as np

from .. import critical_coherence
from .._common.arrays import Floats
from . import _drawing as drawing
from ._claims import Claim, about
from ._noise import GRID, SEGMENT_COUNTS, noisy
from ._trials import Outcome, Outcomes, mean_of
from .presets import SNR_PAIRS

SETUPS = GRID
_GOOD_RATIO = 0.9
_KS_LEVEL = 0.01


def _trusted(outcome: Outcome, column: str) -> Floats:
    return np.asarray(outcome.summary[column][outcome.freq <= outcome.nu_crit])


def _ratio_around(outcome: Outcome, factor: float) -> float:
    """Return the error ratio at a multiple of ν_crit."""
    return float(np.interp(factor * outcome.nu_crit, outcome.freq, outcome.summary["error_ratio"]))


def _claims_at(m: int, runs: list[Outcome]) -> list[Claim]:
    ratio = mean_of([_trusted(o, "error_ratio").mean() for o in runs])
    least = 0.95 if m >= 20 else _GOOD_RATIO
    at, beyond = (mean_of([_ratio_around(o, factor) for o in runs]) for factor in (1, 3))
    gaussian = mean_of([np.mean(_trusted(o, "ks_probability") > _KS_LEVEL) for o in runs])
    found = [
        Claim(f"Error over scatter under ν_crit, m = {m}", "8", f"over {least}", ratio, low=least),
        Claim(
            f"Error over scatter at ν_crit (Eq. 26), m = {m}", "8", "over 0.9", at, low=_GOOD_RATIO
        ),
        Claim(
            f"Error over scatter at 3 ν_crit, m = {m}", "8", "under 0.9", beyond, high=_GOOD_RATIO
        ),
        Claim(
            f"Share of bins under ν_crit with p_KS > 0.01, m = {m}", "9", "all", gaussian, low=0.95
        ),
    ]
    if m >= 20:
        coverage = mean_of([_trusted(o, "coverage").mean() for o in runs])
        found.append(about(f"1σ coverage under ν_crit, m = {m}", "8", 0.68, coverage, 0.03))
    if m <= 20:
        kurtosis = mean_of([_trusted(o, "kurtosis").mean() for o in runs])
        found.append(
            Claim(f"Excess kurtosis under ν_crit, m = {m}", "9", "positive", kurtosis, low=0)
        )
    return found


def claims(outcomes: Outcomes) -> list[Claim]:
    """Test Eq. 26, the errors, and how Gaussian the lags are."""
    grid = [outcomes[chosen] for chosen in GRID]
    found = [c for m in SEGMENT_COUNTS for c in _claims_at(m, [o for o in grid if o.setup.m == m])]
    alike = (
        [o.nu_crit for o in grid if (o.setup.snr, o.setup.m) == key]
        for key in product(SNR_PAIRS, SEGMENT_COUNTS)
    )
    spread = mean_of([np.std(values, ddof=1) / np.mean(values) for values in alike])
    skewness = mean_of([o.summary["skewness"].mean() for o in grid])
    kurtosis = mean_of([o.summary["kurtosis"][-10:].mean() for o in grid if o.setup.snr == (3, 3)])
    found += [
        Claim("Spread of ν_crit between models and durations", "8", "none", spread, high=0.1),
        about("Skewness, over all frequencies", "9", 0, skewness, 0.05),
        about("Excess kurtosis near Nyquist, at S/N {3,3}", "9", -1.2, kurtosis, 0.05),
    ]
    return sorted(found, key=lambda claim: (claim.section, claim.claim))


def _by_m_and_snr(outcomes: Outcomes, title: str, rows: dict[str, tuple[str, float]]) -> Any:
    """Draw columns of the summaries, each with its label and a guide value."""
    axes = drawing.grid(f"{title} (CD1, 20.4 ks; dots: ν_crit)", 3, 4, sharex=True, sharey="row")
    for column, m in zip(axes.T, SEGMENT_COUNTS, strict=True):
        column[0].set_title(f"m = {m}")
        for ax, (name, (_, guide)) in zip(column, rows.items(), strict=True):
            for index, snr in enumerate(SNR_PAIRS):
                outcome = outcomes[noisy("CD1", "LS20.4", snr, m)]
                values, colour = np.array(outcome.summary[name]), f"C{index}"
                if name == "ks_probability":
                    values = np.log10(np.maximum(values, 1e-6))
                ax.plot(outcome.freq, values, color=colour, lw=1, label=f"S/N {snr}")
                at = np.interp(outcome.nu_crit, outcome.freq, values)
                ax.plot(outcome.nu_crit, at, "o", color=colour, mec="k", zorder=3)
            ax.axhline(critical_coherence(m) if np.isnan(guide) else guide, **drawing.GUIDE)
    return drawing.against_frequency(axes, *(label for label, _ in rows.values()))


def figures_d13_to_d17(outcomes: Outcomes) -> Any:
    """Draw how well Eq. 22 describes the scatter."""
    rows = {
        "mean_coherence": ("Mean coherence", np.nan),
        "error_ratio": ("Error over scatter", _GOOD_RATIO),
        "coverage": ("1σ coverage", 0.68),
    }
    return _by_m_and_snr(outcomes, "Figs. D13-D17: the errors", rows)


def figures_d18_to_d22(outcomes: Outcomes) -> Any:
    """Draw how Gaussian the lags are."""
    rows = {
        "kurtosis": ("Excess kurtosis", -1.2),
        "skewness": ("Skewness", 0.0),
        "ks_probability": ("log10 of the KS probability", np.log10(_KS_LEVEL)),
    }
    return _by_m_and_snr(outcomes, "Figs. D18-D22: the distribution", rows)


FIGURES = {"figD13-D17": figures_d13_to_d17, "figD18-D22": figures_d18_to_d22}
