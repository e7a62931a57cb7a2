"""Lag against energy by the likelihood, from the inputs to a `Measurement`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._averaging.provenance import Provenance
from ..._checks.anticorrelation import warn_as_if_magnitudes
from ..._common.arrays import Floats
from ..._common.errors import InputError, warn
from ..._common.memory import require_memory
from ..._common.units import Units
from ..._common.workers import spread
from ..._curves.points import Points
from ..._inference.qpo_table import of_orbit, orbit_harmonic
from ..._inputs.reading import Given
from ..._likelihood.campaign import Campaign, observation_starts
from ..._likelihood.layout import MOST_WORK, Choices, aliasing_limit, lay_out, with_stated_sampling
from ..leftover_noise import dead_share, warn_of_leftover_noise
from ..measurement import (
    NO_GOOD_TIME,
    SHARED_NOISE,
    Measurement,
    constant_reference,
    require_a_lag,
    with_blanks,
)
from .estimates import estimate_bands, row_of_reference
from .inputs import MOST_EVEN_POINTS, Inputs, gather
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


def _warn_of_orbit(whole: Reference) -> list[str]:
    """Warn of the reference's peaks that are the orbit's, and return notes for the summary."""
    orbit, unit = whole.campaign.orbit, Units(whole.campaign.cadence).unit
    notes = [
        of_orbit(centre, harmonic, unit)
        for centre, half_width in whole.qpos.tolist()
        if (harmonic := orbit_harmonic(centre, half_width, orbit))
    ]
    for note in notes:
        warn(note)
    return notes


class _Bands(NamedTuple):
    """What became of the bands.

    Attributes
    ----------
    fits, references : dict
        By the band's place in the list. A band that is the reference has no fit and no fault.
    faults, mean_rate, subtracted : list
        For every band.
    """

    fits: dict[int, FittedBand]
    references: dict[int, Reference]
    faults: list[str]
    mean_rate: list[float]
    subtracted: list[bool]


def _by_name(given: Given, fits: dict[int, FittedBand]) -> dict[str, FittedBand]:
    """Return the fits by their bands' names, with a number for files of one name."""
    names = [band.name for band in given.bands]
    names = [name + f" (band {k})" * (names.count(name) > 1) for k, name in enumerate(names)]
    return {names[k]: fit for k, fit in fits.items()}


def _fit_bands(
    inputs: Inputs,
    whole: Reference,
    refit: Callable[[list[Points]], Reference],
    policy: str,
    on_band: Callable[[], Any],
) -> _Bands:
    """Fit the bands as they are read, so that few are in memory at once."""
    bands, sent = _Bands({}, {}, [], [], []), []

    def jobs() -> Iterator[tuple]:
        without_bands = inputs._replace(bands=iter(()))
        for index, band in enumerate(inputs.bands):
            bands.faults.append(fault := fault_of(band))
            bands.mean_rate.append(mean_flux(band.curves))
            bands.subtracted.append(bool(band.reference))
            if not fault and (band.reference or not is_copy(band.curves, inputs.reference)):
                sent.append(index)
                bands.references[index] = refit(band.reference) if band.reference else whole
                yield band, bands.references[index], without_bands, policy
            else:
                on_band()

    n_points = sum(curve.time.size for curve in inputs.reference)
    for place, fit in enumerate(spread(fit_one_band, jobs(), 1 + _POINTS_PER_MESSAGE // n_points)):
        on_band()
        if fit:
            bands.fits[sent[place]] = fit
        else:
            bands.faults[sent[place]] = NO_GOOD_TIME
    return bands


def _fields(bands: _Bands, whole: Reference) -> tuple[dict[str, Any], list[str]]:
    """Return the measured fields of the bands without a fault, and every band's fault."""
    measured = [k for k, fault in enumerate(bands.faults) if not fault]
    fitted = [place for place, k in enumerate(measured) if k in bands.fits]
    references = [bands.references[k] for k in bands.fits]
    found, of_fitted, freq = estimate_bands(list(bands.fits.values()), references, whole)
    rows, covariance = [row_of_reference(whole)] * len(measured), np.zeros((len(measured),) * 2)
    covariance[np.ix_(fitted, fitted)], faults = of_fitted, bands.faults.copy()
    for place, row in zip(fitted, found, strict=True):
        rows[place], faults[measured[place]] = row, row.fault
    fields: dict[str, Any] = {n: np.array([row.fields[n] for row in rows]) for n in rows[0].fields}
    is_aliased = freq > aliasing_limit(whole.campaign)
    fields["reliable"] = np.array([not (row.fault or is_aliased) for row in rows])
    fields |= {"expected_bias": np.zeros(len(rows)), "freq": freq, "lag_covariance": covariance}
    return fields, faults


def _warn_of_doubts(given: Given, fits: dict[int, FittedBand], faults: list[str]) -> list[str]:
    """Warn of shared noise and of magnitudes, and return notes for the summary."""
    spoilt = [b.name for b, fault in zip(given.bands, faults, strict=True) if fault == SHARED_NOISE]
    subtracted = [fit.sharing for fit in fits.values() if not fit.sharing.left]
    warn_of_leftover_noise(spoilt, [dead_share(s.floor, s.rates) for s in subtracted] or [0.0])
    opposed = [given.bands[k] for k, fit in fits.items() if fit.is_opposed]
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
        bands = _fit_bands(inputs, whole, refit, shared_noise, done.update)
    is_measured = require_a_lag(given, bands.faults)
    fields, faults = _fields(bands, whole)
    verdicts = verdicts_on(whole, _by_name(given, bands.fits), fields["freq"])
    if verdicts[0].status != "pass":
        warn(f"The likelihood did not converge: {verdicts[0].finding} {verdicts[0].remedy}")
    source = Provenance(
        n_observations=observation_starts(inputs.reference).size,
        orbit=campaign.orbit,
        exposure=campaign.exposure if inputs.step else None,
        notes=(
            *inputs.notes,
            *notes,
            *_range_notes(span, whole),
            *_warn_of_orbit(whole),
            *_warn_of_doubts(given, bands.fits, faults),
        ),
    )
    settings = _settings(whole, inputs, dt=given.how.dt, block_size=block_size)
    fields = with_blanks(fields, is_measured)
    fields |= {"mean_rate": np.array(bands.mean_rate), "subtracted": np.array(bands.subtracted)}
    return Measurement(fields, tuple(faults), tuple(verdicts), settings, source)
