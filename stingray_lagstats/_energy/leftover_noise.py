"""Shared noise that the bands' energies did not account for, as the cross spectrum shows it."""

from collections.abc import Iterable

import numpy as np

from .._averaging.estimate import Estimate
from .._averaging.provenance import Provenance
from .._averaging.subtraction import without_shared_noise
from .._checks.shared_noise import dead_share, distorts_lag, warn_of_leftover_noise
from .segments import Segments
from .sums import BandSums


def _as_estimate(segments: Segments, sums: BandSums) -> Estimate:
    both = sums.band, sums.reference
    is_known = all(np.isfinite(side.noise_factor) for side in both)
    source = Provenance(
        mean_rate=sums.rates,
        noise=tuple(float(side.noise.mean()) for side in both) if is_known else None,
    )
    return Estimate(segments.coarse, sums.matrix.grouped(segments.coarse), segments.runs, source)


def _judged(segments: Segments, sums: BandSums) -> BandSums:
    """Mark a band whose lag is distorted by such a term."""
    floor, cross = _as_estimate(segments, sums).floor, sums.parts.sum(axis=1).mean()
    is_clean = floor.kind == "none" or not distorts_lag(floor.cross, cross, sums.rates)
    return sums._replace(is_clean=is_clean)


def _without_floor(segments: Segments, sums: BandSums) -> BandSums:
    """Measure any such term, and take it out."""
    found = without_shared_noise(_as_estimate(segments, sums))
    # It follows the noise from segment to segment.
    shares = np.sqrt(sums.band.noise * sums.reference.noise) + np.finfo(float).tiny
    cleaned = sums.less_noise(segments, found.shared * (shares / shares.mean()))
    return cleaned._replace(shared_err=found.shared_err)


def treat_leftover_noise(
    segments: Segments, bands: list[BandSums], names: Iterable[str], shared_noise: str
) -> list[BandSums]:
    """Mark the bands that show it or else take it out, and warn of what remains."""
    if shared_noise == "ignore":
        return bands
    treat = _without_floor if shared_noise == "subtract" else _judged
    treated = [band if band.is_reference else treat(segments, band) for band in bands]
    both = zip(treated, bands, strict=True)
    warn_of_leftover_noise(
        [name for name, band in zip(names, treated, strict=True) if not band.is_clean],
        [dead_share(new.shared_noise - old.shared_noise, new.rates) for new, old in both],
    )
    return treated
