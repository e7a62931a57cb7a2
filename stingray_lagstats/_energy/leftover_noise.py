"""Shared noise that the bands' energies did not account for, as the cross spectrum shows it."""

from collections.abc import Iterable, Sequence

import numpy as np

from .._averaging.estimate import Estimate
from .._averaging.provenance import Provenance
from .._averaging.subtraction import without_shared_noise
from .._common.errors import warn
from .segments import Segments
from .sums import BandSums

# A floor matters once it is this share of the cross spectrum in the range, and so of the lag.
TOLERATED_SHARE = 0.03
REMEDY = (
    "If the reference holds their photons, say so with `energies` and `reference_energy`, and "
    "leave out `subtract`. For dead time, or an overlap that is unknown, use "
    "`shared_noise='subtract'`. If the source itself is flat up to the Nyquist frequency, use a "
    "smaller `dt` or `shared_noise='ignore'`."
)


def _as_estimate(segments: Segments, sums: BandSums) -> Estimate:
    both = sums.band, sums.reference
    is_known = all(np.isfinite(side.noise_factor) for side in both)
    source = Provenance(
        mean_rate=sums.rates,
        noise=tuple(float(side.noise.mean()) for side in both) if is_known else None,
    )
    return Estimate(segments.coarse, sums.matrix.grouped(segments.coarse), segments.runs, source)


def dead_share(floor: float, rates: Iterable[float]) -> float:
    """Return the least share of photons lost to a dead time τ, whose floor is -4τ.

    The loss follows the total rate in every band, which stretches lags by about that share.
    """
    return -floor / 4 * max(rates)


def distorts_lag(floor: float, cross: complex, rates: Iterable[float]) -> bool:
    """Tell whether a flat, real term in a cross spectrum is large enough to matter."""
    return bool(max(abs(floor) / abs(cross), dead_share(floor, rates)) >= TOLERATED_SHARE)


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


def warn_of_leftover_noise(spoilt: Sequence[str], dead_shares: Sequence[float]) -> None:
    """Warn of the bands that are spoilt, and of a dead time that subtracted floors imply."""
    if spoilt:
        warn(
            f"The cross spectra of {', '.join(spoilt)} show shared noise that distorts their lags, "
            f"so they are marked unreliable. {REMEDY}"
        )
    if (lost := np.median(dead_shares)) > TOLERATED_SHARE:
        warn(
            f"The negative floor that was subtracted implies a dead time of {lost:.0%} or more. "
            "It also imprints the total rate on every band, which stretches the lags by at least "
            "as much. That is not corrected; it needs a simulation of the detector."
        )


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
