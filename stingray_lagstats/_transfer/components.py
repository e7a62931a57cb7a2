"""The lag-energy spectrum of each component of the variability."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._checks import lags as faults
from .._checks.checklist import BEYOND, Verdict, warn_if
from .._checks.shared_noise import SHARED_NOISE
from .._common.arrays import Floats
from .._common.errors import InputError, warn
from .._common.workers import progress_bar, workers
from .._energy.measurement import Measurement, with_blanks
from .._energy.result import LagEnergySpectrum, assembled
from .._energy.shape_errors import as_fields, without_scale
from .._inference.goodness import POOR_FIT
from .._inference.qpo_table import CHANCE_PHASE_ERROR
from .._inference.qpos import is_narrow
from .._inference.wandering import wandering_concerns
from .._inputs.points import BandCurves, Inputs
from .._inputs.time_bins import aliasing_limit
from .._regression.estimates import AMPLITUDES, complex_error, debiased
from .._regression.measuring import Request, as_curves, fit_psd, regress
from .._regression.psd import Psd
from .._regression.psd_sum import fit_sum, to_parts
from .._regression.record import Regression
from .._regression.unmixing import Unmixing, changes_of, incoherent
from .._regression.verdicts import check

# The verdicts on the data that hold whatever the bins are.
_OF_THE_DATA = ("convergence", "error bars", "outliers", "stationarity", "shared noise")
# With this relative error on its rms, a variance is within 1.5σ of zero.
_UNDETECTED = 1 / 3


def _inputs(found: Regression) -> Inputs:
    """Return the kept points of the bands that have any of their own, and of the reference."""
    settings, bands = found.settings, [band for band in found.bands if band]
    curves = partial(as_curves, width=settings["bin_width"])
    each = [
        BandCurves(curves(b.points), None, b.reference and curves(b.reference), b.noise_correlation)
        for b in bands
    ]
    step = settings["dt"] or settings["cadence"] if found.provenance.exposure else None
    shares_noise, names = any(b.noise_correlation for b in bands), tuple(b.name for b in bands)
    reference = curves(found.reference.points)
    return Inputs(
        reference, each, step, step or settings["dt"], names=names, has_shared=shares_noise
    )


def _fields(values: Floats, changes: Floats, freq: float, width: float) -> dict[str, Any]:
    """Return one component's fields of a `LagEnergySpectrum`; bands are the last axis.

    `values` has the phase, the rms and the cross power, and `changes` has rows of each.
    """
    omega, (phase, rms, cross) = 2 * np.pi * freq, values / [[1], [1], [width]]
    phase_err, rms_err, along = np.linalg.norm(changes, axis=1) / [[1], [1], [width]]
    polar = np.stack([changes[2] / width, changes[0] * cross], axis=-1).reshape(len(changes[0]), -1)
    of_cross = without_scale(polar.T @ polar, np.kron(cross, [1, 0]))
    of_rms = without_scale(changes[1].T @ changes[1], rms)
    rms = debiased(rms, rms_err, rms * phase_err)
    cross_err = complex_error(phase, along, cross * phase_err)
    amplitudes = cross * np.exp(1j * phase), cross_err, rms, rms_err, rms, rms_err
    return {
        "reliable": phase_err < CHANCE_PHASE_ERROR,
        "freq": freq,
        "lag": phase / omega,
        "lag_covariance": changes[0].T @ changes[0] / omega**2,
        "expected_bias": 0 * phase,
        **dict(zip(AMPLITUDES, amplitudes, strict=True)),
        **as_fields(phase, of_cross, of_rms, of_rms),
    }


def _qpos(psd: Psd) -> list[tuple[float, float]]:
    """Return the centre and half-width of each narrow Lorentzian that the data show."""
    lines = [line[1:] for line in psd.lorentzians if line and line[1] < 0.5 / psd.grid.cadence]
    return [line for line in lines if is_narrow(*line)]


def _wandering(found: Regression, psd: Psd, is_sum: bool) -> list[str]:
    """Return concerns about QPOs in the curves that were searched, which include a lone band."""
    curves = [found.reference, *(found.bands if len(found.bands) == 1 else ())]
    points = [curve.points.ordinary for curve in curves if curve]
    were_sought = not is_sum and found.settings["named_qpos"] is None
    return wandering_concerns(
        [(one.time, one.value) for one in points], _qpos(psd), were_sought, found.units.unit
    )


def _unmixed(
    found: Regression, model: Any, tied: Any, noise: Any, bar: Any
) -> tuple[Unmixing, Regression, Floats]:
    """Return the components' fit, the regression that it rests on, and the bands' delays."""
    settings, inputs, parts = found.settings, _inputs(found), model is not None and to_parts(model)
    size = None if "block_size" in settings["chosen"] else settings["block_size"]
    centres = np.sort([centre for centre, _ in settings["qpos"]])
    # The continuum under a QPO is known only from bins on both of its sides.
    request = Request(None, centres, size, to_nyquist=True)
    with bar(unit=" steps", desc="components") as steps:
        fitter, psd = fit_psd(inputs, request, steps.update)
        if parts:
            psd = fit_sum(fitter, psd, parts, tied, noise)
            request = request._replace(qpos=np.unique([centre for centre, _ in _qpos(psd)]))
        elif psd.lines:
            # Straight pieces cut the corner of a bend, and a QPO there would take up the rest.
            psd = fitter.with_spread(fitter.fit(psd.rounded()))
    again, fits = regress(inputs, request, bar)
    if len(fits) < len(inputs.names):
        raise InputError("A band has too few points beside the reference's. Leave it out.")
    delays = np.array([0.0 if parts else fit.delay for fit in fits])
    return Unmixing.of(psd, again, delays, settings["shown"]), again, delays


def _verdict(name: str, is_doubtful: Any, value: Any, finding: str, remedy: str) -> Verdict:
    verdict = Verdict(name, warn_if(is_doubtful), float(value), finding, BEYOND, remedy)
    if is_doubtful:
        warn(f"{finding[0].upper()}{finding[1:]} {remedy}")
    return verdict


def _of_all(best: Unmixing) -> list[Verdict]:
    """Judge the fit of the components to the bands, if that has any degree of freedom."""
    if not (goodness := best.goodness).dof:
        return []
    finding = f"with one phase for each component in a band, {goodness}."
    remedy = "The components blend. Add one, or fit a model of H."
    is_poor = goodness.p_value < POOR_FIT
    return [_verdict("one phase each", is_poor, goodness.p_value, finding, remedy)]


def _of_one(best: Unmixing, number: int, spread: float, is_incoherent: bool) -> list[Verdict]:
    """Judge a component, whose rms in the reference has the relative error `spread`."""
    line, name = best.psd.lorentzians[number], f"component {number}"
    seen = best.psd.components[number] / np.maximum(best.psd.gain, 1e-3)
    share = seen[: best.psd.grid.size // 2].sum() / line[0] if line and line[0] else 1.0
    return [
        _verdict(
            "distinct component",
            not spread < _UNDETECTED,
            spread,
            f"the reference's PSD gives the rms of {name} to {min(spread, 9.99):.0%}.",
            "It is weak or like another, so the errors mean little. Omit it, or fix its shape.",
        ),
        _verdict(
            "coherent component",
            is_incoherent,
            is_incoherent,
            f"under {name}, {'a' if is_incoherent else 'no'} band is clearly incoherent.",
            "The rms is then only that of the coherent part; bin() has the whole.",
        ),
        _verdict(
            "within the data",
            share < 0.5,
            share,
            f"{min(share, 1):.0%} of the variance of {name} lies at the data's frequencies.",
            "Its rms is mostly an extrapolation. Bound its width, or hold the noise.",
        ),
    ]


def _place(best: Unmixing, number: int, units: Any) -> tuple[float, tuple[float, float], str]:
    """Return a component's frequency, its range, and its name in words."""
    if not (line := best.psd.lorentzians[number]):
        freq = float(best.weights[0][number] @ best.folding.freq)
        return freq, tuple(best.span), "the continuum"  # type: ignore[return-value]
    _, centre, width = map(float, line)
    words = f"the Lorentzian at {units.freq(centre)} with a half-width of {units.freq(width)}"
    return float(np.hypot(centre, width)), (max(centre - width, 0.0), centre + width), words


def split_into_components(
    found: Regression, labels: dict[str, Any], model: Any, tied: Any, noise: Any, progress: Any
) -> list[LagEnergySpectrum]:
    """Return the spectrum of each component; `TransferFunction.components` explains."""
    if model is None and (tied is not None or noise is not None):
        raise InputError("`tied` and `noise` are for a sum of PSDs. Give one, or leave them out.")
    if not (is_fitted := np.array([band is not None for band in found.bands])).any():
        raise InputError("Every band is empty or is the reference, so none has components.")
    if model is None and not found.settings["qpos"]:
        warn("No QPO was found, so there is only the continuum. Name any with `qpos`.")
    with workers(None):
        best, again, delays = _unmixed(found, model, tied, noise, partial(progress_bar, progress))
        values, changes = best.quantities(best.solution[0][None])[:, 0], changes_of(best)
    # A band that is the reference takes the last row.
    is_measured = is_fitted | (found.lag_err[:, 0] == 0)
    rows = np.where(is_fitted, np.cumsum(is_fitted) - 1, -1)[is_measured]
    is_fractional = all(one.is_fractional for one in (*found.bands, found.reference) if one)
    of_data = [verdict for verdict in check(found).verdicts if verdict.name in _OF_THE_DATA]
    of_data += _of_all(best)
    for concern in (concerns := _wandering(found, best.psd, model is not None)):
        warn(concern)
    spectra = []
    for number, is_incoherent in enumerate(incoherent(best, again)):
        freq, span, name = _place(best, number, found.units)
        own = values[:, rows, number]
        own[0] += 2 * np.pi * freq * np.append(delays * (number == 0), 0)[rows]
        fields = _fields(own, changes[:, :, rows, number], freq, span[1] - span[0])
        if not is_fractional:
            fields |= {key: fields[key] * np.nan for key in AMPLITUDES}
        nearest = np.argmin(np.abs(np.log(again.freq / freq)))
        fields |= {key: again.cells[key][rows, nearest] for key in ("coherence", "m")}
        fields = with_blanks(fields, is_measured) | {"shared_noise": np.zeros(is_fitted.size)}
        fields |= {key: found.cells[key][:, 0] for key in ("mean_rate", "subtracted")}
        causes = {
            faults.ALIASED: np.full(is_fitted.size, freq > aliasing_limit(found.reference.cadence)),
            **{
                fault: np.any(found.cells["fault"] == fault, axis=1)
                for fault in (SHARED_NOISE, faults.WRAP_IN_DOUBT, faults.NO_CONVERGENCE)
            },
            faults.INCOHERENT: ~fields["reliable"],
        }
        why = np.select(list(causes.values()), list(causes), "")
        why = np.where(is_measured, why, found.cells["fault"][:, 0])
        spread = np.linalg.norm(changes[1, :, -1, number]) / values[1, -1, number]
        verdicts = _of_one(best, number, float(spread), bool(is_incoherent))
        notes = *found.provenance.notes, *concerns, f"This is component {number} alone: {name}."
        settings = found.settings | {"freq_edges": list(span), "component": name}
        measurement = Measurement(
            fields | {"reliable": why == ""},
            tuple(why.tolist()),
            (*verdicts, *of_data),
            settings,
            replace(found.provenance, notes=notes),
        )
        spectra.append(assembled(measurement, labels, "likelihood", span))
    return spectra
