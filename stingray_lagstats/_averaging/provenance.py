"""Where a spectrum came from, and what its segments left of the data."""

from dataclasses import dataclass
from typing import Any

from .._curves.bands import EnergyRange, to_kev
from .._curves.curve import Curve
from .._curves.dataset import Dataset
from .._curves.rebinning import recurring_gaps
from .._curves.remarks import Reading
from .._curves.segmenting import gap_advice, longest_segment
from .._statistics.recipe import Recipe
from .._version import __version__

_LEAST_DUTY = 0.2


@dataclass(frozen=True)
class Provenance:
    """Where a spectrum came from. Times are in s, and None stands for unknown.

    Attributes
    ----------
    band, reference : tuple of str
        Names of the inputs.
    exposure, exposure_used : float
        Time good in both bands, and the part of it that lies in segments.
    filled_fraction : float
        Share of the segments' time that was filled in.
    advised_gap, segments_with_gap : float, int
        A ``max_gap`` that would recover much exposure, and the segments that it gives.
    advised_segment : float
        The longest segment that gives m = 20.
    notes : tuple of str
        What was done to the data, with a count of the rows that were left out or converted.
    noise : tuple of float
        Each band's noise power in fractional rms² per Hz, from its errors or its whole counts.
    band_energy, reference_energy : tuple
        Each band's range and its unit, "keV" or "chan".
    orbit : float
        The period with which long gaps recur.
    read : tuple of named tuples
        For each input, its ``name``, the ``time``, ``flux`` and ``error`` columns that were taken,
        the ``time_unit``, and the ``epoch`` as an MJD. It is empty for files of older formats.
    """

    band: tuple[str, ...] = ()
    reference: tuple[str, ...] = ()
    n_observations: int | None = None
    mean_rate: tuple[float, ...] = ()
    weighting: str = "pooled"
    exposure: float | None = None
    exposure_used: float | None = None
    max_gap: float = 0.0
    filled_fraction: float = 0.0
    advised_gap: float | None = None
    segments_with_gap: int | None = None
    advised_segment: float | None = None
    notes: tuple[str, ...] = ()
    version: str = __version__
    noise: tuple[float, ...] | None = None
    band_energy: tuple[float, float, str] | None = None
    reference_energy: tuple[float, float, str] | None = None
    orbit: float | None = None
    read: tuple[Reading, ...] = ()

    def __post_init__(self) -> None:
        # A file gives them back as plain sequences.
        object.__setattr__(self, "read", tuple(Reading(*fields) for fields in self.read))


def described_bands(source: Provenance) -> dict[str, Any]:
    """Return the two bands' names and ranges, as the keywords of a spectrum for XSPEC."""
    return {
        "band": ", ".join(source.band),
        "reference": ", ".join(source.reference),
        "band_energy": source.band_energy and EnergyRange(*source.band_energy),
        "reference_energy": source.reference_energy and EnergyRange(*source.reference_energy),
    }


def _orbit(data: Dataset) -> float | None:
    """Return the period of the gaps that cost most time, if they recur and leave enough."""
    intervals = max((band.intervals for band, _ in data.pairs), key=len)
    gaps = recurring_gaps(intervals)
    return gaps.period if gaps and gaps.duty >= _LEAST_DUTY else None


def common_energy(curves: list[Curve]) -> tuple[float, float, str] | None:
    """Return a band's range, in keV if it can be converted, if all its curves agree on it."""
    ranges = {to_kev(curve.energy, curve.instrument) or curve.energy for curve in curves}
    energy = ranges.pop()
    return None if ranges or energy is None else (energy.low, energy.high, energy.unit)


def provenance_of(data: Dataset, recipe: Recipe, means: list[float], weighting: str) -> Provenance:
    """Describe a data set as a recipe cuts it, given each band's mean count per bin."""
    spanned, invented, observations = 0, 0.0, 0
    for band, _ in data.pairs:
        usable = [s for s in band.stretches if s.time.size >= recipe.n_bins]
        observations += bool(usable)
        for stretch in usable:
            span = recipe.span(recipe.segments_in(stretch.time.size))
            spanned += span
            invented += 0.0 if stretch.filled is None else float(stretch.filled[:span].sum())
    used = (spanned - invented) * data.dt
    advice = gap_advice(data, recipe, used)
    return Provenance(
        band=data.names[0],
        reference=data.names[1],
        n_observations=observations,
        mean_rate=tuple(mean / data.dt for mean in means),
        weighting=weighting,
        exposure=data.exposure,
        exposure_used=used,
        max_gap=data.max_gap,
        filled_fraction=invented / spanned,
        advised_gap=advice and advice.max_gap,
        segments_with_gap=advice and advice.n_segments,
        advised_segment=longest_segment(data, recipe),
        notes=(*data.reading, *data.notes.values()),
        band_energy=common_energy([band for band, _ in data.pairs]),
        reference_energy=common_energy([reference for _, reference in data.pairs]),
        orbit=_orbit(data),
        read=data.read,
    )
