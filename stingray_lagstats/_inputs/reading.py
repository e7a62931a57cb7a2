"""Users' bands and reference, read and put on one clock."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._common.errors import InputError, holding_warnings
from .._curves.clocks import on_one_clock
from .._curves.curve import UnevenSamplingError
from .._curves.dataset import Preparation
from .._curves.events import Events
from .._curves.intervals import merged, total_time
from .._curves.points import Points
from .._curves.remarks import reading_notes
from .._formats.applying import require_applied
from .._formats.conversion import changes_resolution
from .._formats.loading import Loader, is_one_input, preparation_from
from .._formats.points import has_arrays, is_arrays, listed, load_points
from .bands import Band, find_bands
from .time_bins import cadence

# The keywords that can pick each of many bands out of one file.
FOR_EACH_BAND = ("select", "band_index", "rate_column", "error_column")


class Given(NamedTuple):
    """The bands and the reference as they were read, and how they are to be prepared.

    Attributes
    ----------
    is_even : bool
        Whether they are light curves in even bins or events, and not uneven points.
    """

    bands: list[Band]
    reference: Band
    how: Preparation
    is_even: bool

    @property
    def sources(self) -> list[Any]:
        """Every input; one that serves several bands comes several times."""
        return [source for band in (*self.bands, self.reference) for source in band.sources]

    @property
    def has_events(self) -> bool:
        """Whether any band or the reference comes from events."""
        return any(band.events for band in (*self.bands, self.reference))

    @property
    def is_unbinned(self) -> bool:
        """Whether all of them do."""
        return all(band.events for band in (*self.bands, self.reference))

    @property
    def are_events(self) -> bool:
        """Whether all bands are cut from the same events, and the reference from events too."""
        first = self.bands[0].sources
        return self.is_unbinned and all(band.sources == first for band in self.bands)

    @property
    def notes(self) -> list[str]:
        """What reading did to the inputs."""
        return reading_notes(self.sources)


def _entries(bands: Any) -> list[Any]:
    is_stack = isinstance(bands, np.ndarray) and bands.ndim == 3
    return [bands] if is_arrays(bands) or (is_one_input(bands) and not is_stack) else list(bands)


def _for_each_band(
    entries: list[Any], keywords: dict[str, Any]
) -> list[tuple[Any, dict[str, Any]]]:
    """Return each band's entry, with the keywords that have a value for it alone."""
    lists = {
        name: list(value)
        for name, value in keywords.items()
        if name in FOR_EACH_BAND and np.iterable(value) and not isinstance(value, str | Mapping)
    }
    lists = {name: values for name, values in lists.items() if len(values) > 2}
    if lists and len(entries) == 1:
        entries = entries * (max(map(len, lists.values())) - 1)
    for name, values in lists.items():
        if len(values) != len(entries) + 1:
            raise InputError(
                f"`{name}` has {len(values)} values for {len(entries)} bands. Give one for each "
                "band and last the reference's, or one for all the bands and the reference's."
            )
    return [
        (entry, {name: (values[number], values[-1]) for name, values in lists.items()})
        for number, entry in enumerate(entries)
    ]


def _no_points(name: str, reference: Band) -> Points:
    nothing = np.empty(0)
    return Points(name, nothing, nothing, None, nothing, reference.sources[0].frame)


def _read(
    entries: list[Any], reference: Any, keywords: dict[str, Any], energies: Any, is_even: bool
) -> Given:
    each = _for_each_band(entries, keywords)
    how, common = preparation_from(keywords | (each[0][1] if each else {}), "lag_energy_spectrum")

    def loader(own: dict[str, Any]) -> Callable[[Any, str], list[Any]]:
        load: Loader = preparation_from(keywords | own, "lag_energy_spectrum")[1] if own else common
        return load if is_even else partial(load_points, options=load.options)

    whole = Band(loader({})(reference, "reference"), how.reference_energy)
    groups = [
        [_no_points(f"band {k}", whole)]
        if is_arrays(entry) and not len(entry[0])
        else loader(own)(entry, f"band {k}")
        for k, (entry, own) in enumerate(each)
    ]
    require_applied([source for group in groups for source in group], whole.sources, common.options)
    bands = [*find_bands(groups, energies), whole]
    sampling = [] if is_even else [lambda sides: cadence(sides[-1])]
    moved = on_one_clock([band.sources for band in bands], *sampling)
    *bands, whole = (band._replace(sources=own) for band, own in zip(bands, moved, strict=True))
    return Given(bands, whole, how, is_even)


def read_even(bands: Any, reference: Any, keywords: dict[str, Any], energies: Any) -> Given:
    """Read light curves in even bins, or events."""
    return _read(_entries(bands), reference, keywords, energies, True)


def read_any(bands: Any, reference: Any, keywords: dict[str, Any], energies: Any) -> Given:
    """Read them so if they all allow it, and otherwise as points at any times."""
    *entries, reference = map(listed, (*_entries(bands), reference))
    if not any(map(has_arrays, (*entries, reference))):
        try:
            with holding_warnings(unless=UnevenSamplingError):
                given = _read(entries, reference, keywords, energies, True)
                if not given.has_events and any(map(changes_resolution, given.sources)):
                    raise UnevenSamplingError("Bins of several sizes are all used, as points.")
                return given
        except UnevenSamplingError:
            pass
    return _read(entries, reference, keywords, energies, False)


def exposure_and_frame(lists: list[Events]) -> tuple[float, float]:
    """Return the good time of some event lists and their longest frame, in s."""
    exposure = total_time(merged(np.vstack([events.gti for events in lists])))
    return exposure, max(events.resolution for events in lists)
