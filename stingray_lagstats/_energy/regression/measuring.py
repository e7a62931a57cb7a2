"""Lag against energy by the likelihood, from the inputs to a `Measurement`."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, cast

import numpy as np

from ..._arrays import Floats
from ..._averaging.provenance import Provenance
from ..._checks.anticorrelation import warn_as_if_magnitudes
from ..._curves.points import Points
from ..._errors import InputError, warn
from ..._likelihood.campaign import Campaign, observation_starts
from ..._likelihood.layout import MOST_WORK, Choices, aliasing_limit, lay_out, with_stated_sampling
from ..._likelihood.wording import Units
from ..._memory import require_memory
from ..._workers import spread
from ..leftover_noise import dead_share, warn_of_leftover_noise
from ..measurement import (
    NO_GOOD_TIME,
    SHARED_NOISE,
    Measurement,
    constant_reference,
    require_a_lag,
    with_blanks,
)
from ..reading import Given
from .estimates import estimate_bands, row_of_reference
from .inputs import MOST_EVEN_POINTS, BandCurves, Inputs, gather
from .one_band import FittedBand, fault_of, fit_one_band, mean_flux
from .reference import Reference, fit_reference
from .sharing import is_copy
from .verdicts import verdicts_on

# Blocks need not hold the slowest variations of a range that is wider than this ratio.
_WIDEST_RANGE = 25
# What is kept of each point of each band, and what one band's fit needs for each of its points.
_BYTES_KEPT, _BYTES_IN_FIT = 24, 1200
# Each message to a worker also carries the reference, so it holds bands of this many points.
_POINTS_PER_MESSAGE = 2**22


def _campaign(
    curves: list[Points], inputs: Inputs, choices: Choices, sampling: str, bin_width: Any
) -> tuple[Campaign, list[str]]:
    """Return the reference in blocks, as both bands of a campaign, and notes on it."""
    most = MOST_EVEN_POINTS if inputs.step else MOST_WORK
    curves = [one for one in curves if np.ptp(one.flux) or one.time.size < 3]
    campaign, notes = lay_out([curves, curves], inputs.step, choices, most)
    return with_stated_sampling(campaign, sampling, bin_width), notes


def _resolved(span: tuple[float, float], campaign: Campaign) -> tuple[float, float]:
    """Return the part of a range that the data show."""
    lowest, nyquist = 0.5 / float(campaign.spans.max()), 0.5 / campaign.cadence
    if span[0] >= nyquist or span[1] <= lowest:
        raise InputError(
            f"`freq_range` runs from {span[0]:.3g} to {span[1]:.3g} Hz, and these data show from "
            f"{2 * lowest:.3g} to {nyquist:.3g} Hz. Give it in Hz or as Quantities, or change `dt`."
        )
    return max(span[0], lowest), min(span[1], nyquist)


def _range_notes(asked: tuple[float, float], whole: Reference) -> list[str]:
    if asked == whole.basis.span:
        return []
    low, high = map(Units(whole.campaign.cadence).freq, whole.basis.span)
    return [f"The bins and blocks show only {low} to {high} of the range."]


def _by_name(given: Given, fits: list[FittedBand | None]) -> dict[str, FittedBand]:
    """Return the fits by their bands' names, with a number for files of one name."""
    names = [band.name for band in given.bands]
    names = [name + f" (band {k})" * (names.count(name) > 1) for k, name in enumerate(names)]
    return {name: fit for name, fit in zip(names, fits, strict=True) if fit}


def _fit_apart(
    band: BandCurves, reference: Reference, inputs: Inputs, policy: str
) -> FittedBand | None:
    """Fit a band and leave out its reference, which a worker would send back as a copy."""
    fit = fit_one_band(band, reference, inputs, policy)
    return fit and fit._replace(reference=cast(Reference, None))


def _fit_bands(
    inputs: Inputs,
    whole: Reference,
    refit: Callable[[list[Points]], Reference],
    policy: str,
    on_band: Callable[[], Any],
) -> tuple[list[FittedBand | None], list[str], dict[str, Any]]:
    """Return each band's fit and its fault, and the fields that need no fit.

    A band that is the reference has neither.
    """
    faults, rates, subtracted = [], [], []
    waiting = deque[tuple[int, Reference]]()

    def jobs() -> Iterator[tuple]:
        without_bands = inputs._replace(bands=iter(()))
        for index, band in enumerate(inputs.bands):
            faults.append(fault_of(band))
            rates.append(mean_flux(band.curves))
            subtracted.append(bool(band.reference))
            if not faults[-1] and (band.reference or not is_copy(band.curves, inputs.reference)):
                waiting.append((index, refit(band.reference) if band.reference else whole))
                yield band, waiting[-1][1], without_bands, policy
            else:
                on_band()

    fits, n_points = {}, sum(curve.time.size for curve in inputs.reference)
    for fit in spread(_fit_apart, jobs(), 1 + _POINTS_PER_MESSAGE // n_points):
        on_band()
        index, reference = waiting.popleft()
        if fit:
            fits[index] = fit._replace(reference=reference)
        else:
            faults[index] = NO_GOOD_TIME
    plain = {"mean_rate": np.array(rates), "subtracted": np.array(subtracted)}
    return [fits.get(index) for index in range(len(faults))], faults, plain


def _fields(
    fits: list[FittedBand | None], faults: list[str], whole: Reference
) -> tuple[dict[str, Any], list[str]]:
    """Return the measured fields of the bands without a fault, and every band's fault."""
    measured = [k for k, fault in enumerate(faults) if not fault]
    fitted = [place for place, k in enumerate(measured) if fits[k]]
    found, of_fitted, freq = estimate_bands([fit for fit in fits if fit], whole)
    rows, covariance = [row_of_reference(whole)] * len(measured), np.zeros((len(measured),) * 2)
    covariance[np.ix_(fitted, fitted)], faults = of_fitted, faults.copy()
    for place, row in zip(fitted, found, strict=True):
        rows[place], faults[measured[place]] = row, row.fault
    fields: dict[str, Any] = {n: np.array([row.fields[n] for row in rows]) for n in rows[0].fields}
    is_aliased = freq > aliasing_limit(whole.campaign)
    fields["reliable"] = np.array([not (row.fault or is_aliased) for row in rows])
    fields |= {"expected_bias": np.zeros(len(rows)), "freq": freq, "lag_covariance": covariance}
    return fields, faults


def _warn_of_doubts(given: Given, fits: list[FittedBand | None], faults: list[str]) -> list[str]:
    """Warn of shared noise and of magnitudes, and return notes for the summary."""
    spoilt = [b.name for b, fault in zip(given.bands, faults, strict=True) if fault == SHARED_NOISE]
    subtracted = [f.sharing for f in fits if f and not f.sharing.left]
    warn_of_leftover_noise(spoilt, [dead_share(s.floor, s.rates) for s in subtracted] or [0.0])
    opposed = [band for band, fit in zip(given.bands, fits, strict=True) if fit and fit.is_opposed]
    sources = [source for band in (*opposed, given.reference) for source in band.sources]
    unlabelled = [source.name for source in sources if getattr(source, "is_unlabelled", False)]
    return list(warn_as_if_magnitudes(unlabelled)) if opposed and unlabelled else []


def _settings(whole: Reference, inputs: Inputs, **asked: Any) -> dict[str, Any]:
    campaign = whole.campaign
    return {
        "dt": inputs.dt,
        "cadence": campaign.cadence,
        "bin_width": campaign.width,
        "n_points": campaign.reference.time.size,
        "n_blocks": campaign.spans.size,
        "block_size": float(campaign.spans.max()),
        "chosen": [name for name, value in asked.items() if value is None],
        "qpos": whole.qpos.tolist(),
        "freq_edges": list(whole.basis.span),
    }


def measure_likelihood(
    given: Given,
    span: tuple[float, float],
    qpos: Floats | None,
    block_size: float | None,
    *,
    sampling: str,
    bin_width: Any,
    shared_noise: str,
    bar: Any,
) -> Measurement:
    """Fit the reference's PSD once, and then regress each band on the reference."""
    highest = max([span[1], *([] if qpos is None else qpos)])
    inputs = gather(given, highest, shared_noise == "subtract", bar)
    if not any(np.ptp(one.flux) for one in inputs.reference):
        raise constant_reference(given)
    choices = Choices(
        inputs.dt, np.array([max(span[0], span[1] / _WIDEST_RANGE), span[1]]), block_size
    )
    lay = partial(_campaign, inputs=inputs, choices=choices, sampling=sampling, bin_width=bin_width)
    campaign, notes = lay(inputs.reference)
    size = campaign.reference.time.size * (_BYTES_KEPT * len(given.bands) + _BYTES_IN_FIT)
    require_memory(size, f"{len(given.bands)} bands", "Use a larger `dt`, or fewer bands at once.")
    may_share = inputs.step is not None or shared_noise == "subtract" or given.reference.stated
    with bar(unit=" steps", desc="reference") as steps:
        fit = partial(
            fit_reference, span=_resolved(span, campaign), qpos=qpos, trusts_errors=bool(may_share)
        )
        whole = fit(campaign, on_step=steps.update)

    def refit(curves: list[Points]) -> Reference:
        return fit(lay(curves)[0], on_step=lambda: None)

    with bar(total=len(given.bands), unit="band") as done:
        fits, faults, plain = _fit_bands(inputs, whole, refit, shared_noise, done.update)
    is_measured = require_a_lag(given, faults)
    fields, faults = _fields(fits, faults, whole)
    verdicts = verdicts_on(whole, _by_name(given, fits), fields["freq"])
    if verdicts[0].status != "pass":
        warn(f"The likelihood did not converge: {verdicts[0].finding} {verdicts[0].remedy}")
    source = Provenance(
        n_observations=observation_starts(inputs.reference).size,
        exposure=campaign.exposure if inputs.step else None,
        notes=(
            *inputs.notes,
            *notes,
            *_range_notes(span, whole),
            *_warn_of_doubts(given, fits, faults),
        ),
    )
    settings = _settings(whole, inputs, dt=given.how.dt, block_size=block_size)
    fields = with_blanks(fields, is_measured) | plain
    return Measurement(fields, tuple(faults), tuple(verdicts), settings, source)
