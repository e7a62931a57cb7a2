"""The search for QPOs, each of which becomes a Lorentzian component of a fit (Eq. M24)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import astropy.units as u
import numpy as np
from scipy import stats

from .._common.arrays import Floats
from .._common.errors import InputError
from .._common.units import format_freq, to_number
from .._models.lines import Line, LorentzianPair
from .curves import BinnedDelays, LinearPhase, constant_coherence
from .peaks import Peak, Residuals
from .posterior import Posterior
from .priors import QPO_FALSE_ALARM
from .spectral_model import LAG, Component, SpectralModel

# The usual line between a QPO and peaked noise, in Q = freq / (2 half_width).
LEAST_QUALITY = 2.0
# A broken power law can miss a smooth PSD by a tenth, so a lower peak could be a mere bend.
_LEAST_CONTRAST = 0.25
FEWEST_CYCLES = 1.5
# The two rms, the coherence and the phase.
_DEGREES_OF_FREEDOM = 4
# A window gains less than a fitted Lorentzian, so a fit is tried from this share of the threshold.
WORTH_A_FIT = 0.8
MOST_QPOS = 8
# Under this coherence, the continuum's phase has too little weight to imitate a peak.
_LEAST_COHERENCE = 0.25
# Thirds of an octave, over a candidate's frequency.
_PHASE_EDGES = 2 ** np.linspace(-5 / 6, 5 / 6, 6)
# How far a centre may move, as a share of itself; it may always move by 1 / T.
_DRIFT = 0.15
# In units of 1 / T. A narrower line cannot be told from a sinusoid.
_LEAST_HALF_WIDTH = 0.01


def to_frequencies(qpos: Any) -> Floats | None:
    """Return the keyword ``qpos`` in Hz; None if the QPOs are to be found."""
    if qpos is None:
        return None
    if "freq" in getattr(qpos, "colnames", ()):
        qpos = qpos["freq"]
    given = qpos if np.iterable(qpos) and not isinstance(qpos, str) else [qpos]
    freq = np.array([to_number(one, u.Hz, "qpos") for one in given])
    if freq.size > MOST_QPOS or np.unique(freq).size < freq.size:
        raise InputError(f"`qpos` takes up to {MOST_QPOS} different frequencies, each once.")
    return freq


def require_within(named: Floats | None, duration: float, nyquist: float) -> None:
    """Refuse a named QPO at a frequency that the data do not show."""
    for freq in [] if named is None else named:
        if not 1 / duration <= freq < nyquist:
            raise InputError(
                f"`qpos` has {format_freq(freq)}, and these data show from "
                f"{format_freq(1 / duration)} to {format_freq(nyquist)}. Give it in Hz or as a "
                "Quantity, or reach it with a smaller `dt` or longer segments or blocks."
            )


def centres_around(freq: float, duration: float, named: Any = ()) -> tuple[float, float]:
    """Return the limits on a QPO's centre, which keeps to its own side of any named neighbours."""
    reach, middles = max(_DRIFT * freq, 1 / duration), (np.asarray(named) + freq) / 2
    low = max([freq - reach, 0.75 / duration, *middles[middles < freq]])
    return low, min([freq + reach, *middles[middles > freq]])


def is_narrow_peak(centre: float, half_width: float, contrast: float) -> bool:
    """Tell whether a Lorentzian is a QPO, given its height over that of the continuum."""
    return bool(centre >= 2 * LEAST_QUALITY * half_width and contrast > _LEAST_CONTRAST)


def _component(peak: Peak, centres: tuple[float, float], duration: float) -> Component:
    """Return a QPO that starts from a peak."""
    rms, reference_rms = peak.rms
    bounds = {
        "rms": (1e-3 * rms, 1e2 * rms),
        "freq": centres,
        "half_width": (_LEAST_HALF_WIDTH / duration, peak.freq / 2),
        "reference_rms": (1e-3 * reference_rms, 1e2 * reference_rms),
    }
    pair = LorentzianPair(rms, peak.freq, peak.half_width, reference_rms, bounds=bounds)
    curves: dict[str, Any] = {
        "lag": LinearPhase(peak.freq, peak.phase),
        "coherence": constant_coherence(),
        "psd": Line(pair, duration),
    }
    return Component(curves, false_alarm=1.0)


def centre_and_width(qpo: Component) -> Floats:
    """Return the centre and the half-width in Hz at which a QPO starts."""
    line: Any = qpo.curves["psd"]
    return np.asarray(line.lines(line.start)[0])


def _spectra_at(component: Component, freq: float) -> Floats:
    """Return a component's two PSDs, cross amplitude and phase at its start."""
    starts = {role: curve.start for role, curve in component.curves.items()}
    return np.ravel(component.spectra(starts, np.array([freq])))


def _by_phases(posterior: Posterior, centre: float, on_step: Callable[[], Any]) -> float:
    """Return the maximum with narrow bins of phase about a frequency, less what noise gains."""
    edges, lag = centre * _PHASE_EDGES, posterior.model.curves.get(LAG)
    # The new bins can undo a step between two old ones only if they share its edge.
    if isinstance(lag, BinnedDelays):
        edges = np.union1d(edges, lag.low[(lag.low > edges[0]) & (lag.low < edges[-1])])
    bins = BinnedDelays(edges[:-1], edges[1:], np.zeros(edges.size - 1))
    finer = posterior.with_model(posterior.model.with_curve((0, "further lag"), bins))
    return finer.maximise(finer.start, on_step).value - bins.start.size / 2


def _with_qpo(
    posterior: Posterior,
    qpo: Component,
    n_trials: float,
    inflation: float,
    on_step: Callable[[], Any],
) -> Posterior:
    """Return a posterior with one more QPO, set to start at its maximum."""
    smooth = posterior.maximise(posterior.start, on_step)
    posterior = posterior.starting_at(smooth.theta)
    wider = posterior.with_model(SpectralModel((*posterior.model.components, qpo)))
    best = wider.maximise(wider.start, on_step)
    *others, qpo = (wider := wider.starting_at(best.theta)).model.components

    def chance_over(height: float) -> float:
        chi2 = 2 * (best.value - height) / inflation
        return min(n_trials * float(stats.chi2.sf(chi2, _DEGREES_OF_FREEDOM)), 1.0)

    chance, centre = chance_over(smooth.value), centre_and_width(qpo)[0]
    power, reference, amplitude, _ = _spectra_at(others[0], centre)
    # A coherent echo's lag can change within a bin, which a Lorentzian would also mend.
    if chance < QPO_FALSE_ALARM and amplitude**2 > _LEAST_COHERENCE * power * reference:
        chance = max(chance, chance_over(_by_phases(posterior, centre, on_step)))
    return wider.with_model(SpectralModel((*others, replace(qpo, false_alarm=chance))))


def _is_qpo(qpo: Component, model: SpectralModel) -> bool:
    """Tell whether a Lorentzian is narrow, and stands out from the model's continuum."""
    centre, half_width = centre_and_width(qpo)
    peak, level = (_spectra_at(one, centre)[:2] for one in (qpo, model.components[0]))
    return is_narrow_peak(centre, half_width, np.max(peak / (level + 1e-300)))


def promising_peak(residuals: Residuals, near: Component | None = None) -> Peak | None:
    """Return the strongest peak, anywhere or near a QPO, if a fit might find it significant."""
    duration = residuals.duration
    span = FEWEST_CYCLES / duration, np.inf
    peak = residuals.strongest(
        *(centres_around(centre_and_width(near)[0], duration) if near else span)
    )
    if peak is None:
        return None
    threshold = stats.chi2.isf(QPO_FALSE_ALARM / peak.n_trials, _DEGREES_OF_FREEDOM)
    return peak if 2 * peak.gain > WORTH_A_FIT * threshold else None


def with_qpos(
    posterior: Posterior,
    named: Floats | None,
    nyquist: float,
    on_step: Callable[[], Any],
) -> Posterior:
    """Add the named QPOs to a smooth model with free lags, or else all that are significant.

    The posterior must start near its maximum, and the result does too.
    """
    duration = posterior.data.duration
    if named is not None:
        for freq in named:
            low, high = centres_around(freq, duration, named)
            residuals = Residuals(posterior, posterior.start, nyquist)
            peak = residuals.strongest(low, high) or residuals.strongest(0, np.inf)
            assert peak is not None
            peak = peak if low <= peak.freq <= high else peak._replace(freq=freq)
            n_trials = max((high - low) * duration, 1)
            qpo = _component(peak, (low, high), duration)
            posterior = _with_qpo(posterior, qpo, n_trials, residuals.inflation, on_step)
        return posterior

    for _ in range(MOST_QPOS):
        residuals = Residuals(posterior, posterior.start, nyquist)
        if (peak := promising_peak(residuals)) is None:
            break
        qpo = _component(peak, centres_around(peak.freq, duration), duration)
        wider = _with_qpo(posterior, qpo, peak.n_trials, residuals.inflation, on_step)
        if not (wider.model.qpos[-1].false_alarm or 0) < QPO_FALSE_ALARM:
            break
        posterior = wider
    # Broad humps stayed until now, so that later peaks were tested against a good continuum.
    model = posterior.model
    kept = [one for one in model.components if not one.is_qpo or _is_qpo(one, model)]
    return posterior.with_model(SpectralModel(tuple(kept)))
