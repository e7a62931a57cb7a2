"""Users' arguments as measurements at any times."""

import contextlib
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time, TimeDelta
from stingray import EventList, Lightcurve

from .._common.arrays import Floats
from .._common.errors import InputError, InputTypeError
from .._curves.curve import UnevenSamplingError
from .._curves.frames import DAY, JD_OF_MJD_ZERO, TimeFrame
from .._curves.points import Points
from .._curves.remarks import Reading
from .conversion import to_points
from .detection import named, read_points
from .good_times import read_good_times
from .loading import from_stingray, is_one_input, load_each
from .options import ReadOptions, noting_unapplied
from .rows import Rows
from .stingray_objects import points_of_lightcurve
from .tables.columns import magnitude_unit
from .times import SECONDS, TimeUnit, guess_uneven_unit, parse_time_unit

__all__ = ["Points", "has_arrays", "is_arrays", "listed", "load_points"]


def _is_column(values: Any) -> bool:
    if isinstance(values, Time | TimeDelta):
        return values.ndim == 1
    if isinstance(values, list | tuple):
        return bool(values) and all(isinstance(v, int | float | np.number) for v in values)
    return getattr(values, "ndim", 0) == 1 and np.asarray(values).dtype.kind in "fiu"


def is_arrays(given: Any) -> bool:
    """Tell ``(time, flux)`` or ``(time, flux, error)`` from any other input or list of inputs."""
    if not isinstance(given, tuple | list | np.ndarray) or getattr(given, "ndim", 1) == 0:
        return False
    if len(given) not in (2, 3):
        return False
    return all(_is_column(part) or (i == 2 and part is None) for i, part in enumerate(given))


def listed(given: Any) -> Any:
    """Return one input as it is, and several as a list, which can be read a second time."""
    return given if is_arrays(given) or is_one_input(given) else list(given)


def has_arrays(given: Any) -> bool:
    """Tell whether something `listed` is ``(time, flux, error)``, or has that among its inputs."""
    return is_arrays(given) or (isinstance(given, list) and any(map(is_arrays, given)))


def _floats(values: Any, unit: Any = None) -> Floats:
    mask = getattr(values, "mask", False)
    if unit is not None and getattr(values, "unit", None) is not None:
        values = u.Quantity(values).to_value(unit)
    plain = np.array(getattr(values, "unmasked", values), dtype=float)
    return np.where(mask, np.nan, plain) if isinstance(mask, np.ndarray) else plain


def _errors(values: Any, magnitudes: float | None, flux_unit: Any) -> Floats:
    """Return errors in the unit of the flux; those of magnitudes have no zero point."""
    own = magnitude_unit(f"({getattr(values, 'unit', '')})")
    return _floats(values) * own / magnitudes if own and magnitudes else _floats(values, flux_unit)


def _times(values: Any, name: str, time_unit: str | None) -> tuple[Floats, TimeUnit, TimeFrame]:
    if isinstance(values, Time):
        epoch = np.floor(np.nanmin(_floats(values.mjd)))
        days = _floats(values.jd1) - JD_OF_MJD_ZERO - epoch + _floats(values.jd2)
        scale = values.scale.upper()
        return days, TimeUnit(DAY, epoch), TimeFrame(None, scale, label=f"Time in {scale}")
    if isinstance(values, TimeDelta):
        return _floats(values.sec), SECONDS, TimeFrame()
    stamps = _floats(values)
    if not np.isfinite(stamps).any():
        raise InputError(f"{name} has no valid times. Give a light curve with data.")
    if (stated := getattr(values, "unit", None)) is not None:
        if not stated.is_equivalent(u.s):
            raise InputError(f"The times of {name} are in {stated}. Give (time, flux, error).")
        return stamps, TimeUnit(stated.to(u.s)), TimeFrame()
    if time_unit:
        return stamps, parse_time_unit(time_unit, name), TimeFrame()
    return stamps, guess_uneven_unit(stamps, name, is_file=False), TimeFrame()


def _from_arrays(given: Any, name: str, options: ReadOptions) -> Points:
    stamps, flux, error = [*given, None][:3]
    if len({len(part) for part in given if part is not None}) > 1:
        sizes = ", ".join(str(len(part)) for part in given if part is not None)
        raise InputError(f"The arrays of {name} have {sizes} values. Give one for each time.")
    time, unit, frame = _times(stamps, name, options.time_unit)
    flux_unit = getattr(flux, "unit", None)
    magnitudes = None if flux_unit is None else magnitude_unit(f"({flux_unit})")
    try:
        error = None if error is None else _errors(error, magnitudes, flux_unit)
    except u.UnitsError:
        units = " and its error in ".join(str(part.unit) for part in given[1:])
        raise InputError(f"The flux of {name} is in {units}. Use one unit.") from None
    rows = Rows(name, time, _floats(flux), error, unit, frame=frame)
    rows.magnitudes, rows.is_unlabelled = magnitudes, not str(flux_unit or "")
    rows.read = Reading(time="0", flux="1", error=None if error is None else "2")
    points = to_points(rows, options, read_good_times(options.gti))
    points = noting_unapplied(points, options, has_columns=False)
    read = rows.read._replace(time="array 0", flux="array 1", error=rows.read.error and "array 2")
    return replace(points, read=read)


def _from_lightcurve(lc: Lightcurve, name: str, options: ReadOptions) -> Points:
    with contextlib.suppress(UnevenSamplingError):
        return Points.of_curve(from_stingray(lc, name, options), with_remarks=True)
    points = points_of_lightcurve(lc, name, options.min_exposure, read_good_times(options.gti))
    return noting_unapplied(points, options, has_columns=False)


def _load(item: Any, name: str, given: ReadOptions) -> Points:
    options = given.of(name)
    if is_arrays(item):
        return _from_arrays(item, name, options)
    if isinstance(item, Lightcurve):
        return _from_lightcurve(item, name, options)
    if isinstance(item, str | os.PathLike):
        item = Path(item).expanduser()
        name = item.name
    if isinstance(item, Path | Table):
        label = options.name_of(name, given.paired)
        points: Points = named(read_points(item, options, name), label)
        return points
    if isinstance(item, EventList):
        raise InputError(f"{name} holds events, which must be binned: give `dt`.")
    raise InputTypeError(
        f"{name} is a {type(item).__name__}. Give a path, a Lightcurve, an astropy Table, arrays "
        "as (time, flux, error), or a list of these."
    )


def load_points(given: Any, role: str, options: ReadOptions) -> list[Points]:
    """Return the light curves of one band, whether or not they are evenly sampled."""
    if is_arrays(given) or is_one_input(given):
        return [_load(given, role, options)]
    return load_each(list(given), role, lambda item, name: _load(item, name, options))
