"""A fit's QPOs as a table, and in words."""

from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy import stats

from .._common.arrays import Floats
from .._common.units import format_freq_in
from .._models.parameters import Line
from .._statistics.periodograms import wrap
from .posterior import Posterior
from .priors import COHERENCE_FALSE_ALARM, QPO_FALSE_ALARM
from .qpos import is_narrow
from .uncertainty import uncertainty

_UNITS = {
    "freq": u.Hz,
    "half_width": u.Hz,
    "rms": None,
    "reference_rms": None,
    "phase": u.rad,
    "phase_err": u.rad,
    "lag": u.s,
    "lag_err": u.s,
    "false_alarm": None,
}
# How well the gaps' period and a peak's centre are known, as a share.
_ORBIT_PRECISION = 0.02
# One dictionary for each QPO, in s, Hz and rad.
Rows = tuple[Mapping[str, float], ...]
# A cross amplitude's χ² is the inverse variance of its phase, so chance gives larger errors.
CHANCE_PHASE_ERROR = stats.chi2.isf(COHERENCE_FALSE_ALARM, 2) ** -0.5


def qpo_row(
    shape: tuple[float, ...], phase: float, error: float, false_alarm: float | None
) -> dict[str, float]:
    """Return one QPO, given its centre, half-width and two rms; the user's has no `false_alarm`."""
    if np.isnan(error) or (false_alarm is not None and error > CHANCE_PHASE_ERROR):
        error = np.inf
    of_phase, chance = np.array([phase, error]), np.nan if false_alarm is None else false_alarm
    values = (*shape, *of_phase, *of_phase / (2 * np.pi * shape[0]), chance)
    return dict(zip(_UNITS, map(float, values), strict=True))


def qpo_rows(
    posterior: Posterior,
    theta: Floats,
    covariance: Floats | None = None,
    simulated: Posterior | None = None,
) -> Rows:
    """Return the supplied QPOs and the user's narrow Lorentzians, in order of frequency.

    Parameters
    ----------
    covariance : numpy.ndarray, optional
        That of all the parameters, ``(p, p)``, of which only the user's need be filled in.
    simulated : Posterior, optional
        As for `uncertainty`.
    """
    model, rows = posterior.model, []
    covariance = np.zeros((theta.size, theta.size)) if covariance is None else covariance.copy()
    is_phase = np.zeros(theta.size, dtype=bool)
    for number, one in enumerate(model.components):
        is_phase[model.slices[number, "lag"]] = one.is_qpo
    if is_phase.any():
        found = uncertainty(posterior, theta, is_phase, simulated)
        covariance[np.ix_(is_phase, is_phase)] = found.covariance
    for number, (one, own) in enumerate(model.split(theta)):
        if not isinstance(line := one.curves["psd"], Line):
            continue
        freq, half_width, *_ = shape = line.shape(own["psd"])
        if not one.is_qpo and not is_narrow(freq, half_width):
            continue
        (lag, places), omega = model.with_ties[number, "lag"], 2 * np.pi * freq
        phase = wrap(omega * lag.values(own["lag"], np.array([freq])))[0]
        gradient = omega * lag.derivatives(own["lag"], np.array([freq]))[:, 0]
        # The others of a tied lag's parameters may well be undetermined.
        counts = (gradient != 0) | (np.arange(places.size) < model.curves[number, "lag"].start.size)
        gradient, places = gradient[counts], places[counts]
        with np.errstate(invalid="ignore"):
            error = np.sqrt(gradient @ covariance[np.ix_(places, places)] @ gradient)
        rows.append(qpo_row(shape, phase, error, one.false_alarm))
    return tuple(sorted(rows, key=lambda row: row["freq"]))


def orbit_harmonic(freq: float, half_width: float, orbit: float | None) -> int:
    """Return the harmonic of the gaps' period at which a peak lies; zero if at none.

    A peak that is too broad or too fast to tell one harmonic from the next is at none.
    """
    if orbit is None:
        return 0
    cycles, reach = freq * orbit, max(half_width, _ORBIT_PRECISION * freq) * orbit
    return round(cycles) if abs(cycles - round(cycles)) < reach < 0.25 else 0


def with_orbit(rows: Rows, orbit: float | None) -> Rows:
    """Return the rows with each one's `orbit_harmonic`, given the gaps' period in s."""
    return tuple(
        {**row, "orbit_harmonic": orbit_harmonic(row["freq"], row["half_width"], orbit)}
        for row in rows
    )


def of_orbit(freq: float, harmonic: float, unit: Any = u.s) -> str:
    """Return the sentence that names a peak as the orbit's; nothing for a harmonic of zero."""
    if not harmonic:
        return ""
    multiple = "the" if harmonic == 1 else f"{harmonic:g} times the"
    cause = "orbit" if unit == u.s else "orbit or the observing schedule"
    return (
        f"The peak at {format_freq_in(freq, unit)} lies at {multiple} frequency of the gaps, so it "
        f"is probably due to the {cause} and not to the source."
    )


def orbit_concerns(rows: Rows, unit: Any = u.s) -> list[str]:
    """Return a sentence for each peak that is the orbit's."""
    concerns = (of_orbit(row["freq"], row.get("orbit_harmonic", 0), unit) for row in rows)
    return list(filter(None, concerns))


def without_rms(rows: Rows) -> Rows:
    """Return the rows for fluxes that have no mean for a fractional rms to refer to."""
    return tuple({**row, "rms": np.nan, "reference_rms": np.nan} for row in rows)


def qpo_table(rows: Rows) -> QTable:
    """Return the rows as a table with units, which has its columns also when it is empty."""
    columns = {name: np.array([row[name] for row in rows], dtype=float) for name in _UNITS}
    # Files of older formats lack it.
    columns["orbit_harmonic"] = np.array([row.get("orbit_harmonic", 0) for row in rows], dtype=int)
    return QTable(columns, units={name: unit for name, unit in _UNITS.items() if unit})


def in_words(row: Mapping[str, float], unit: Any = u.s) -> str:
    """Return one QPO as a sentence."""
    centre, half_width = (format_freq_in(row[name], unit) for name in ("freq", "half_width"))
    parts = [f"{centre}, half-width {half_width}"]
    if np.isfinite(row["rms"]):
        parts.append(
            f"rms {row['rms']:.1%} in the band and {row['reference_rms']:.1%} in the reference"
        )
    digits = int(np.clip(1 - np.floor(np.log10(np.clip(row["phase_err"], 1e-9, 1))), 1, 6))
    parts.append(f"phase lag {row['phase']:.{digits}f} ± {row['phase_err']:.{digits}f} rad")
    if np.isinf(row["phase_err"]):
        parts[-1] = "phase lag not determined"
    if np.isfinite(chance := row["false_alarm"]):
        size = f"{chance:.1g}" if chance > 1e-9 else "under 1e-9"
        parts.append(
            f"false-alarm probability {size}" + ", so not significant" * (chance > QPO_FALSE_ALARM)
        )
    return " ".join(["; ".join(parts) + ".", *orbit_concerns((row,), unit)])
