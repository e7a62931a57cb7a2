"""Users' arguments, be they paths or stingray's objects, into data ready to be cut."""

import os
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table
from numpy.typing import ArrayLike
from stingray import EventList, Lightcurve

from .._common.errors import InputError, InputTypeError, warn
from .._common.types import Duration, FilePath
from .._common.units import one_of, to_range, to_seconds
from .._curves.bands import EnergyRange
from .._curves.curve import Curve, UnevenSamplingError
from .._curves.dataset import NOISE_POLICIES, Input, Preparation
from .._curves.intervals import intersection, merged
from .._curves.remarks import Remark
from .detection import named, read_file
from .good_times import read_good_times
from .options import ReadOptions, noting_unapplied, require_applied
from .stingray_objects import from_event_list, from_lightcurve, to_lightcurve
from .tables.table import NothingSelectedError

_PREPARING = {option.name for option in fields(Preparation)} - {"min_exposure"}
# Files with fewer bins are single exposures.
_FEWEST_BINS = 4


def load_each(items: list[Any], role: str, load: Callable[[Any, str], Any]) -> list[Any]:
    """Return what `load` makes of each item and its name, less files with no selected row."""
    if not items:
        raise InputError(f"The list given as the {role} is empty. Check the file pattern.")
    sources, refusals = [], []
    for index, item in enumerate(items):
        try:
            sources.append(load(item, f"{role}[{index}]"))
        except NothingSelectedError as error:
            refusals.append(error)
    if not sources:
        raise refusals[0]
    if refusals:
        remark = Remark("Left out by `select`", f"{len(refusals)} whole file(s) of the {role}")
        sources[0] = replace(sources[0], remarks=(*sources[0].remarks, remark))
    return sources


def several_filters(sources: list[Any], role: str) -> str | None:
    """Return the message for a band whose files name different filters, if they do."""
    filters = sorted({name for source in sources if (name := getattr(source, "filter", None))})
    if len(filters) < 2:
        return None
    return (
        f"The files of the {role} are in several filters: {', '.join(filters)}. Give those of "
        f"one, or choose it with `select={ {'filter': filters[0]} }`."
    )


def to_energy_range(value: Any, name: str) -> EnergyRange | None:
    """Return a range given in keV, as Quantities, or in ``u.chan`` for PI channels."""
    if value is None:
        return None
    edges = list(value) if np.iterable(value) else []
    if edges and getattr(edges[0], "unit", None) == u.chan:
        return EnergyRange(*to_range(value, u.chan, name), "chan")
    return EnergyRange(*to_range(value, u.keV, name))


def input_keywords(arguments: dict[str, Any]) -> dict[str, Any]:
    """Pick out of a function's ``locals()`` the keywords that act on its inputs, if they were set.

    Those of its ``**unknown`` come along, for `read_options` to refuse.
    """
    picked = dict(arguments["unknown"])
    for option in (*fields(Preparation), *fields(ReadOptions)):
        value = arguments.get(option.name, option.default)
        if not (isinstance(value, type(option.default)) and value == option.default):
            picked[option.name] = value
    return picked


def read_options(keywords: dict[str, Any], function: str) -> ReadOptions:
    """Return the reading keywords as a record, refusing any others as Python would."""
    if unknown := set(keywords) - {option.name for option in fields(ReadOptions)}:
        raise InputTypeError(f"{function}() got an unexpected keyword argument '{min(unknown)}'")
    return ReadOptions(**keywords)


def is_one_input(given: Any) -> bool:
    """Tell one input from a collection of them."""
    kinds = Lightcurve | EventList | Table | str | os.PathLike | np.ndarray
    return isinstance(given, kinds) or not np.iterable(given)


def from_stingray(item: Lightcurve | EventList, name: str, options: ReadOptions) -> Any:
    """Return a Lightcurve's even bins or an EventList's photons."""
    gti = read_good_times(options.gti)
    source: Input = (
        from_lightcurve(item, name, options.min_exposure, gti)
        if isinstance(item, Lightcurve)
        else from_event_list(item, name, gti)
    )
    return noting_unapplied(source, options, has_columns=False)


class Loader:
    """Turns arguments into sources, reading a file or event list only once."""

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self._loaded: dict[Any, Input] = {}

    def _read(self, item: Any, name: str) -> Input:
        options = self.options.of(name)
        if isinstance(item, Lightcurve | EventList):
            return from_stingray(item, name, options)
        label = options.name_of(item.name if isinstance(item, Path) else name, self.options.paired)
        source: Input = named(read_file(item, options, name), label)
        return source

    def _load(self, item: Any, name: str) -> Input:
        if isinstance(item, str | os.PathLike):
            item = Path(item).expanduser()
        elif isinstance(item, Lightcurve | Table):
            return self._read(item, name)
        elif not isinstance(item, EventList):
            raise InputTypeError(
                f"{name} is a {type(item).__name__}. Give a Lightcurve, an EventList, an astropy "
                "Table or a path, or a list of them; for arrays, make a "
                "stingray.Lightcurve(time, counts)."
            )
        side = bool(self.options.paired) and name.startswith("reference")
        key = (item.resolve() if isinstance(item, Path) else id(item), side)
        if key not in self._loaded:
            self._loaded[key] = self._read(item, name)
        return self._loaded[key]

    def __call__(self, given: Any, role: str) -> list[Input]:
        """Return the sources of one band."""
        if is_one_input(given):
            return [self._load(given, role)]
        items = list(given)
        simulated = [merged(item.gti) for item in items if hasattr(item, "truth")]
        if any(intersection(a, b).size for i, a in enumerate(simulated) for b in simulated[:i]):
            warn(
                f"Simulated curves of the {role} overlap in time and are summed as simultaneous. "
                "To pool them as separate observations, simulate each with its own `start`."
            )
        sources = load_each(items, role, self._load)
        sizes = [s.exposure / s.dt if isinstance(s, Curve) else np.inf for s in sources]
        if len(sizes) > 1 and max(sizes) < _FEWEST_BINS - 0.5:
            raise UnevenSamplingError.because(
                f"None of the {len(sizes)} inputs of the {role} has {_FEWEST_BINS} bins."
            )
        if message := several_filters(sources, role):
            warn(message)
        return sources


def preparation_from(keywords: dict[str, Any], function: str) -> tuple[Preparation, Loader]:
    """Check the keywords that act before segments are cut, as `lag_spectrum` names them."""
    reading = read_options({k: v for k, v in keywords.items() if k not in _PREPARING}, function)
    dt = keywords.get("dt")
    how = Preparation(
        dt=None if dt is None else to_seconds(dt, "dt"),
        max_gap=to_seconds(keywords.get("max_gap", 0.0), "max_gap", allow_zero=True),
        min_exposure=max(reading.of(role).min_exposure for role in ("band", "reference")),
        partial_bins=keywords.get("partial_bins"),
        subtract=keywords.get("subtract"),
        band_energy=to_energy_range(keywords.get("band_energy"), "band_energy"),
        reference_energy=to_energy_range(keywords.get("reference_energy"), "reference_energy"),
        shared_noise=one_of(keywords.get("shared_noise", "keep"), NOISE_POLICIES, "shared_noise"),
    )
    return how, Loader(reading)


def read_lightcurve(
    path: FilePath | Table,
    *,
    min_exposure: float = 0.5,
    band_index: int | None = None,
    time_column: str | int | None = None,
    rate_column: str | int | None = None,
    error_column: str | int | None = None,
    time_unit: str | None = None,
    time_step: Duration | None = None,
    gti: ArrayLike | FilePath | None = None,
    select: Mapping[str | int, Any] | None = None,
) -> Lightcurve:
    """Read an OGIP light curve, a text table, a file of stingray's or an astropy table.

    Counts, and rates that were never corrected, are divided by their exposure. NaN, absent and
    badly exposed rows, placeholders such as -999 and upper limits become gaps, never zeros.
    Magnitudes become fluxes. Functions of two bands take these options too, and there each may
    be a ``(band, reference)`` pair. An option that cannot apply is refused.

    Parameters
    ----------
    path : str, pathlib.Path or astropy.table.Table
        FITS, CSV, TSV, whitespace-separated text, ECSV, QDP, HDF5 or a journal's machine-readable
        table; told by its content, and gzipped or not. A TimeSeries or lightkurve's LightCurve is a
        Table too.
    min_exposure : float, optional
        Bins with less than this share of the median exposure are gaps. Exposure comes from
        FRACEXP, or else from the GTIs. The default keeps all the rows of Swift-XRT.
    band_index : int, optional
        Which of several light curves to read, from zero, be they side by side or stacked.
    time_column, rate_column, error_column : str or int, optional
        A name, or a position from zero. By default the most explicit of the usual names is taken.
    time_unit : {"s", "ms", "ks", "min", "h", "d", "mjd", "jd"}, optional
        The unit of the times, if neither the header nor the values tell.
    time_step : float or Quantity, optional
        The bin size in s of a table that has no times. Its first bin starts at zero.
    gti : array_like or path, optional
        Use only these times: rows of ``(start, stop)`` in s on the data's clock, or a FITS or
        text file of them.
    select : dict, optional
        Use only the rows with these values in other columns, as in ``{"filter": "r"}``. A list
        keeps any of several values.

    Returns
    -------
    stingray.Lightcurve
        The good bins, with their centres as times and the unbroken stretches as GTIs.
    """
    columns = (time_column, rate_column, error_column)
    options = ReadOptions(min_exposure, band_index, *columns, time_unit, time_step, gti, select)
    if options.paired:
        raise InputError(
            f"read_lightcurve reads one band: give one `{options.paired[0]}`, not a pair."
        )
    source = read_file(path if isinstance(path, Table) else Path(path).expanduser(), options)
    if not isinstance(source, Curve):
        raise InputError(
            f"{source.name} holds events, not a light curve. Give it to lag_spectrum with `dt`, "
            "`band_energy` and `reference_energy`."
        )
    require_applied([source], [], options)
    return to_lightcurve(source)
