"""Lags from gappy and uneven data."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks.anticorrelation import (
    are_anticorrelated,
    warn_as_if_magnitudes,
    warn_of_opposite_fluxes,
)
from .._checks.checklist import Verdict
from .._checks.shared_noise import IGNORED, warn_if_shared
from .._common.arrays import Floats
from .._common.errors import InputError, InputTypeError, warn
from .._common.types import Duration, FilePath, Pair, Range, Selection, UnevenSource
from .._common.units import Units, one_of, to_edges, to_seconds
from .._curves.dataset import NOISE_POLICIES
from .._curves.points import Points
from .._formats.loading import input_keywords
from .._inference.qpo_table import orbit_doubts
from .._inference.qpos import centre_and_width, to_frequencies
from .._inference.running import fitting
from .._inputs.time_bins import choose_dt
from .campaign import Campaign, observation_starts
from .free_lags import FreeLags
from .inputs import Inputs, gather
from .layout import Choices, aliasing_limit, lay_out, require_no_finer, with_stated_sampling
from .measurement import Measurement, measured
from .result import LikelihoodLags
from .search import fit_free_lags
from .shared_noise import judge_shared_noise, untested

_MOST_BINS = 100
_FOR_SEGMENTS = ("segment_size", "max_gap", "partial_bins", "taper", "overlap", "weighting")


def _to_edges(given: Any) -> Floats:
    edges = to_edges(given)
    if edges.size > _MOST_BINS + 1:
        raise InputError(
            f"`edges` must be from 2 to {_MOST_BINS + 1} increasing frequencies; {edges.size} "
            "were given. Use wider bins."
        )
    return edges


def _require_resolved(edges: Floats, campaign: Campaign) -> None:
    lowest, nyquist = 1 / campaign.spans.max(), 0.5 / campaign.cadence
    if edges[0] >= nyquist or edges[-1] < lowest / 4:
        raise InputError(
            f"`edges` run from {edges[0]:.3g} to {edges[-1]:.3g} Hz, and these data show from "
            f"{lowest:.3g} to {nyquist:.3g} Hz. Give them in Hz or as Quantities, or change `dt`."
        )


def _with_shared_noise(campaign: Campaign) -> Campaign:
    if not campaign.is_simultaneous:
        raise InputError(
            "`shared_noise='subtract'` needs the same times in both bands, and these differ. Cut "
            "both to their common times."
        )
    return replace(campaign, shares_noise=True)


def _campaign(
    inputs: Inputs,
    given: Choices,
    sampling: str,
    bin_width: Any,
    shared_noise: str,
    highest_qpo: float,
) -> tuple[Campaign, float | None, list[str]]:
    """Return the points in blocks, the size of their time bins, and notes on them."""
    bands, references = inputs.curves
    step = given.dt or choose_dt(bands, references, inputs.step, given.edges, highest_qpo)
    require_no_finer(step, inputs.step)
    campaign, notes = lay_out(inputs.curves, inputs.step, given._replace(dt=step))
    campaign = with_stated_sampling(campaign, sampling, bin_width)
    if shared_noise == "subtract":
        campaign = _with_shared_noise(campaign)
    if given.edges is not None:
        _require_resolved(given.edges, campaign)
    return campaign, step, notes


def _shift_notes(before: Campaign, after: Campaign) -> list[str]:
    if not after.shift:
        return []
    lost = sum(side.time.size for side in (before.band, before.reference))
    lost -= after.band.time.size + after.reference.time.size
    shift = Units(after.cadence).time(after.shift)
    note = f"The band's blocks were moved by {shift} to follow the delay"
    return [note + f", which leaves {lost} points without any of the other band" * bool(lost) + "."]


def _shared_verdict(inputs: Inputs, fit: FreeLags) -> Verdict:
    if not fit.campaign.shares_noise:
        return judge_shared_noise(inputs.curves, inputs.step)
    band, reference, shared = fit.factors[:, 1].mean(axis=0)
    correlation = shared / np.sqrt(band * reference)
    return untested(f"a correlation of {correlation:.2f} between the bands' noise was fitted.")


def _warn_if_opposed(fit: FreeLags, curves: list[Points]) -> tuple[str, ...]:
    """Warn if the bands are anticorrelated, and return the note for the summary."""
    # A QPO or a long delay gives the rough phases troughs that are no anticorrelation. But the
    # misfit of anticorrelated bands can itself pass for a QPO, so the rest of the phases decide.
    phases = beside = fit.rough_phases
    for qpo in (qpos := fit.posterior.model.qpos):
        is_apart = np.abs(np.log2(phases.freq / centre_and_width(qpo)[0])) > 0.5
        beside = beside._replace(weight=beside.weight * is_apart)
    is_short = abs(fit.maxima.best) * fit.freq[fit.reported][-1] < 1
    may_be_opposed = is_short and (fit.is_coherent or qpos)
    if not (may_be_opposed and are_anticorrelated(phases)):
        return ()
    if qpos and not are_anticorrelated(beside):
        return ()
    if unlabelled := [points.name for points in curves if points.is_unlabelled]:
        return warn_as_if_magnitudes(unlabelled)
    return warn_of_opposite_fluxes()


def likelihood_lags(
    band: UnevenSource,
    reference: UnevenSource,
    *,
    dt: Duration | None = None,
    edges: Range | None = None,
    qpos: Range | None = None,
    block_size: Duration | None = None,
    sampling: str = "binned",
    bin_width: Duration | None = None,
    band_energy: Range | None = None,
    reference_energy: Range | None = None,
    subtract: bool | None = None,
    shared_noise: str = "keep",
    progress: bool | None = None,
    n_jobs: int | None = None,
    min_exposure: float | Pair = 0.5,
    band_index: int | Pair | None = None,
    time_column: str | int | Pair | None = None,
    rate_column: str | int | Pair | None = None,
    error_column: str | int | Pair | None = None,
    time_unit: str | Pair | None = None,
    time_step: Duration | Pair | None = None,
    gti: ArrayLike | FilePath | Pair | None = None,
    select: Selection | Pair | None = None,
    **unknown: Any,
) -> LikelihoodLags:
    """Measure lags in frequency bins from the Gaussian likelihood of the points themselves.

    The covariance of the points (Eq. A2) follows from smooth PSDs and coherence, any QPOs, one
    delay per bin and a scale on each band's errors, all fitted together [1]_ [2]_. So nothing
    leaks, gaps stay empty, and the bands may have different times. Each observation has its own
    mean and noise. Delays are sought out to half the span. :doc:`/method` gives the equations.

    Parameters
    ----------
    band, reference : Lightcurve, EventList, Table, path, (time, flux, error), or a list of them
        Sampled evenly or not, with fluxes in any unit. Times in arrays are in s, unless they are
        Quantities, astropy Times or dates. A positive lag means the band lags the reference.
    dt : float or Quantity, optional
        Average the points over this time in s. By default even data keep the frequencies that
        are coherent or asked for, in 250 to 6000 points, and uneven data are not binned.
    edges : sequence of float or Quantity, optional
        Edges of the frequency bins in Hz; by default octaves up to half the Nyquist frequency,
        and a bin for each QPO.
    qpos : sequence of float or Quantity, optional
        The rough frequencies of QPOs in Hz, or ``[]`` for none. By default they are found, at a
        false-alarm probability of 1%.
    block_size : float or Quantity, optional
        The longest stretch in s that is taken whole. By default blocks hold up to 400 points per
        band, or up to 1500 if the lowest of `edges` needs it.
    sampling, bin_width : optional
        What a point averages over, as for `lag_spectrum`, if the data do not show it.
    band_energy, reference_energy, subtract : optional
        As for `lag_spectrum`.
    shared_noise : {"keep", "warn", "subtract", "ignore"}, optional
        As for `lag_spectrum`. Here ``"subtract"`` fits the correlation between the noise of the
        bands' simultaneous points.
    progress : bool, optional
        Count the steps of the search. By default that starts after two seconds, on a terminal.
    n_jobs : int, optional
        Number of joblib workers that share the blocks; -1 is all. `joblib.parallel_config`
        chooses the backend. The numbers are the same for any.
    min_exposure, band_index, time_column, rate_column, error_column : optional
        As for `lag_spectrum`.
    time_unit, time_step, gti, select : optional
        Likewise.
    **unknown
        Any other keyword is refused.

    Returns
    -------
    LikelihoodLags

    References
    ----------
    .. [1] Miller, Turner, Reeves et al. 2010, MNRAS 403, 196.
    .. [2] Zoghbi, Reynolds & Cackett 2013, ApJ 777, 24.

    Examples
    --------
    >>> import stingray_lagstats as sl
    >>> model = sl.CrossSpectrumModel(sl.BendingPowerLaw(), sl.ConstantLag(50))
    >>> band, reference = sl.simulate_pair(model, duration=30_000, dt=200, snr=30, rng=1)
    >>> sl.likelihood_lags(band, reference, edges=[2e-4, 5e-4, 1e-3])
    <LikelihoodLags of 150 and 150 points: 2 of 2 lags reliable>
    """
    keywords = input_keywords(locals())
    keywords.pop("dt", None)
    if unused := [name for name in _FOR_SEGMENTS if name in unknown]:
        raise InputTypeError(
            f"`{unused[0]}` is for segments. The likelihood uses all the data; leave it out."
        )
    one_of(shared_noise, NOISE_POLICIES, "shared_noise")
    given = Choices(
        None if dt is None else to_seconds(dt, "dt"),
        None if edges is None else _to_edges(edges),
        None if block_size is None else to_seconds(block_size, "block_size"),
    )
    named = to_frequencies(qpos)
    inputs = gather(band, reference, keywords, *given[:2])
    lay = partial(_campaign, inputs, given, sampling, bin_width, shared_noise)
    campaign, step, notes = lay(0.0 if named is None else named.max(initial=0))
    with fitting(progress, n_jobs) as on_step:
        fit = fit_free_lags(campaign, given.edges, named, on_step)
        highest = max((centre_and_width(q)[0] for q in fit.posterior.model.qpos), default=0.0)
        # A QPO deserves finer time bins, if those are ours to choose.
        if given.edges is None and highest > aliasing_limit(campaign) and lay(highest)[1] != step:
            campaign, step, notes = lay(highest)
            fit = fit_free_lags(campaign, None, named, on_step)
        fields: Any = measured(fit, _shared_verdict(inputs, fit))
        every = inputs.curves[0] + inputs.curves[1]
        notes += [*_shift_notes(campaign, fit.campaign), *_warn_if_opposed(fit, every)]
    if shared_noise == "ignore":
        notes.append(IGNORED)
    provenance = replace(
        inputs.provenance,
        n_observations=observation_starts(every).size,
        orbit=campaign.orbit,
        notes=(*inputs.provenance.notes, *notes),
    )
    chosen = tuple(name for name, value in given._asdict().items() if value is None)
    fields["named_qpos"] = None if named is None else tuple(named.tolist())
    found = Measurement(provenance=provenance, dt=step, chosen=chosen, **fields)
    warn_if_shared(found.checklist["shared noise"], provenance)
    for doubt in orbit_doubts(found.qpos, Units(campaign.cadence).unit):
        warn(doubt)
    if not fit.converged:
        warn(f"The likelihood did not converge. {found.checklist['convergence'].remedy}")
    return LikelihoodLags(found, fit)
