"""One band of a regression, with all that a file keeps of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._averaging.provenance import Provenance
from .._checks.checklist import Checklist
from .._checks.lags import WRAP_IN_DOUBT
from .._checks.shared_noise import IGNORED
from .._common.arrays import Booleans, Floats, ReadOnlyArrays
from .._common.workers import progress_bar
from .._curves.points import Points
from .._inference.qpo_table import CHANCE_PHASE_ERROR, Rows
from .._inputs.points import BandCurves, Inputs
from .._inputs.time_bins import scatter_variance
from .._regression.folding import Folding
from .._regression.measuring import Request, as_curves, regress
from .._regression.parts import KeptBand, KeptPoints, require_slices
from .._regression.record import Regression
from .._regression.verdicts import check
from .._statistics.periodograms import wrap
from .._statistics.slices import Slices
from .campaign import Campaign, in_common_blocks

# A bin is halved for the windows if its phase is known to this many rad.
_WORTH_HALVING = 0.2


@dataclass(frozen=True, eq=False)
class OneBand(ReadOnlyArrays):
    """The data behind a `LikelihoodLags`, which documents them.

    Attributes
    ----------
    chosen : tuple of str
        Those of "dt", "edges" and "block_size" that the user left open.
    named_qpos : tuple of float, or None
        The keyword ``qpos`` in Hz.
    delays : tuple of float
        The constant delays in s that the continuum allows, the best first. Without coherence they
        are only starting points for a fit, which has a stronger test.
    faults : tuple of str
        Why each lag is not reliable; nothing if it is.
    slices, correlations
        As for `Regression` and `FittedCurve`.
    """

    campaign: Campaign
    provenance: Provenance
    checklist: Checklist
    dt: float | None
    chosen: tuple[str, ...]
    edges: Floats
    freq: Floats
    lag: Floats
    lag_covariance: Floats
    reliable: Booleans
    intrinsic_coherence: Floats
    intrinsic_coherence_err: Floats
    faults: tuple[str, ...]
    qpos: Rows
    delays: tuple[float, ...]
    named_qpos: tuple[float, ...] | None = None
    slices: Slices | None = None
    correlations: tuple[float, ...] = ()

    @property
    def lag_err(self) -> Floats:
        """Standard error of each lag."""
        return np.asarray(np.sqrt(self.lag_covariance.diagonal()))

    @property
    def phase(self) -> Floats:
        """Each lag as a phase at its bin's frequency, in (-π, π]."""
        return wrap(2 * np.pi * self.freq * self.lag)

    @property
    def phase_err(self) -> Floats:
        """Standard error of each phase."""
        return 2 * np.pi * self.freq * self.lag_err

    @property
    def has_phase(self) -> Booleans:
        """Mask of the bins whose phases the data set."""
        return np.asarray(self.phase_err < CHANCE_PHASE_ERROR)

    @property
    def wrap_in_doubt(self) -> Booleans:
        """Mask of the bins that would be reliable if their phase wraps were known."""
        return np.asarray(np.array(self.faults) == WRAP_IN_DOUBT)

    def swapped(self) -> "OneBand":
        """Return the lags of the reference behind the band."""
        old = self.campaign
        qpos = tuple(
            {**row, "rms": row["reference_rms"], "reference_rms": row["rms"]}
            | {name: -row[name] for name in ("phase", "lag")}
            for row in self.qpos
        )
        campaign = replace(old, band=old.reference, reference=old.band, shift=-old.shift)
        delays = tuple(-delay for delay in self.delays)
        found = replace(self, campaign=campaign, lag=-self.lag, qpos=qpos, delays=delays)
        if self.slices is None:
            return found
        scores = self.slices.scores * np.array([-1, 1, 1]).reshape(3, 1, 1, 1)
        return replace(
            found, slices=self.slices._replace(rate=self.slices.rate[:, ::-1], scores=scores)
        )


def of_one_band(found: Regression) -> OneBand:
    """Return the view of a regression that has one band."""
    reference, settings = found.reference, found.settings
    # A band that is empty, or is the reference, has no points of its own.
    band, cells = found.bands[0] or reference, {k: v[0] for k, v in found.cells.items()}
    campaign = Campaign(
        *in_common_blocks(band.points, band.reference or reference.points),
        cadence=band.cadence,
        width=settings["bin_width"],
        is_fractional=band.is_fractional and reference.is_fractional,
        has_errors=bool(np.isfinite(band.error_scale * reference.error_scale)),
        shares_noise=bool(band.noise_correlation),
        shift=band.shift,
    )
    return OneBand(
        campaign,
        found.provenance,
        check(found),
        dt=settings["dt"],
        chosen=tuple(settings["chosen"]),
        edges=found.edges,
        freq=found.freq,
        lag_covariance=found.lag_covariance,
        reliable=found.reliable[0],
        faults=tuple(cells["fault"].tolist()),
        qpos=band.qpos,
        delays=band.delays,
        slices=found.slices,
        correlations=band.correlations,
        named_qpos=None if settings["named_qpos"] is None else tuple(settings["named_qpos"]),
        **{k: cells[k] for k in ("lag", "intrinsic_coherence", "intrinsic_coherence_err")},
    )


def _information(curves: list[Points]) -> float:
    """Return ``Σ ln(1 + signal / noise)`` over the changes between 1, 2, 4, ... points."""
    total = 0.0
    for points in (one.ordinary for one in curves):
        flux, noise = points.flux, scatter_variance(points.flux)
        if points.error is not None:
            noise = min(noise, float(np.mean(points.error**2)))
        while noise and (count := flux.size // 2):
            first, second = flux[: 2 * count].reshape(-1, 2).T
            total += count * np.log(max(np.mean((first - second) ** 2) / (2 * noise), 1))
            flux, noise = (first + second) / 2, noise / 2
    return total


def on_the_cleaner(inputs: Inputs) -> tuple[Inputs, bool]:
    """Return a pair with the cleaner band as its reference, and whether that swapped them."""
    (band,) = inputs.bands
    if _information(band.curves) <= _information(inputs.reference):
        return inputs._replace(bands=[band]), False
    other, names = band._replace(curves=inputs.reference), (inputs.reference_name,)
    swapped = inputs._replace(reference=band.curves, reference_name=inputs.names[0])
    return swapped._replace(bands=[other], names=names), True


def measure_part(whole: OneBand, is_kept: Booleans, note: str) -> OneBand:
    """Return the lags in some of the slices, on the same bins."""
    campaign, is_ignored = whole.campaign, IGNORED in whole.provenance.notes
    settings = {
        **{name: getattr(whole, name) for name in ("dt", "named_qpos", "chosen")},
        "cadence": campaign.cadence,
        "bin_width": campaign.width,
        "shared_noise": "ignore" if is_ignored else "keep",
    }
    kept = KeptPoints(
        [KeptBand("the band", campaign.band, campaign.shift, whole.correlations)],
        KeptBand("the reference", campaign.reference),
        whole.edges,
        require_slices(whole.slices),
        settings,
        np.array([whole.faults]),
        whole.provenance,
        campaign.has_errors,
    )
    inputs, is_swapped = on_the_cleaner(kept.inputs(is_kept))
    if is_swapped:
        kept = kept._replace(slices=require_slices(whole.swapped().slices))
    part = of_one_band(kept.regressed(inputs, is_kept, note))
    return part.swapped() if is_swapped else part


def _regressed(campaign: Campaign, request: Request) -> tuple[Regression, bool]:
    """Return the regression of the points, and whether it swapped the bands."""
    band, reference = (
        as_curves(side, campaign.width) for side in (campaign.band, campaign.reference)
    )
    inputs, is_swapped = on_the_cleaner(Inputs(reference, [BandCurves(band)], None))
    return regress(inputs, request, partial(progress_bar, False))[0], is_swapped


def in_octaves(found: OneBand, qpos: Floats | None) -> OneBand:
    """Return the lags in the default bins, which span all frequencies, perhaps with other QPOs."""
    if qpos is None and "edges" in found.chosen:
        return found
    if qpos is None and found.named_qpos is not None:
        qpos = np.array(found.named_qpos)
    regression, is_swapped = _regressed(found.campaign, Request(qpos=qpos))
    return of_one_band(regression).swapped() if is_swapped else of_one_band(regression)


def windows_of(wide: OneBand) -> tuple[Floats, Callable[[Floats], Floats]]:
    """Return `Phases.windows`. A file does not keep them, so they always come from the points."""
    # Halved bins show an echo's shape, which octaves leave open. The lowest have too few cycles.
    middles = np.sqrt(wide.edges[1:] * wide.edges[:-1])[wide.phase_err < _WORTH_HALVING]
    request = Request(np.union1d(wide.edges, middles), np.empty(0))
    regression, is_swapped = _regressed(wide.campaign, request)
    folding, sign = Folding.of(regression), -1j if is_swapped else 1j
    return folding.freq, lambda phase: folding.residuals(np.exp(sign * phase)[None])
