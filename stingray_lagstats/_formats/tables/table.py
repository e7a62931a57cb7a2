"""Columns of numbers under labels, and the rows that `select`, filters and flags leave of them."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._common.arrays import Booleans, Floats
from ..._common.errors import InputError
from ..._curves.remarks import LIMITS
from ..options import ReadOptions
from ..rows import Rows

FLAGGED = "as flagged bad"
_FILTER = re.compile(r"(filter|filt|flt|band|passband|bandpass)_?(id|code|name)?|fid|phot_filter")
_WAVEBAND = re.compile(r"(obs_)?(freq(uency)?|nu|wave(length)?|lambda|wl|[kmg]hz)(_[a-z]+)?")
_OBJECT = re.compile(r"(object|obj|target)_?(name)?")
_TELESCOPE = re.compile(r"tel(escope)?|obs(ervatory)?|inst(rument)?|site|camera|oid|ref")
_IS_LIMIT = re.compile(r"(is_?)?(upper_?lim(it)?|up_?lim|ul|limit)(_?flag)?|fainter_?than")
_FILTER_NAME = re.compile(r"(z|ztf_?)?[ugrizyUBVRIJHKco]'?|(?i:(uv)?[wm][12])")
_TRUE, _FALSE = (
    {"1", "1.0", "true", "t", "yes", "y", "<", ">"},
    {"0", "0.0", "false", "f", "no", "n", ""},
)
# A column of numbers with more values than this is a measurement, whatever its name.
_MOST_FILTERS = 30
# In even bins, a column named band with more numbers than this may hold another band's counts.
_FEW_FILTERS = 3
_MOST_LISTED = 12
# Frequencies or wavelengths within this ratio are tunings of one receiver or filter.
_ONE_WAVEBAND = 1.1


@dataclass(frozen=True)
class Table:
    """Columns that are read only when asked for.

    Attributes
    ----------
    headers : list of list of str
        The lines that could name the columns, nearest the data first.
    read : callable
        Returns the columns at some positions, with NaN for what is missing and infinity for a
        limit such as ``>14.5``.
    words : callable
        Returns the column at a position as text.
    place : callable or None
        Says where a row is, for a message.
    refuse_empty_rows : callable or None
        Refuses a table in which a row's position does not give its time.
    meta : dict
        What the file says of itself, with keys in lower case.
    titles : tuple of str
        The lines above the first row.
    sample : callable or None
        Returns the start of a column quickly, with NaN for anything but a number.
    text_columns : tuple of int
        The positions of the columns that hold words.
    announced_rows : int or None
        A whole number on a line of its own above the first row.
    """

    name: str
    headers: list[list[str]]
    width: int
    read: Callable[[list[int]], list[Floats]]
    words: Callable[[int], np.ndarray]
    place: Callable[[int], str] | None = None
    refuse_empty_rows: Callable[[], None] | None = None
    meta: dict[str, Any] = field(default_factory=dict)
    titles: tuple[str, ...] = ()
    sample: Callable[[int], Floats] | None = None
    text_columns: tuple[int, ...] = ()
    announced_rows: int | None = None


def parse_label(label: str) -> tuple[str, str]:
    """Split a column's label into a plain name and a unit."""
    match = re.fullmatch(r"(.*?)\s*[(\[](.*)[)\]]", label.strip())
    name, unit = match.groups() if match else (label, "")
    name = name.lower().replace("+ve", "pos").replace("_-ve", "_neg").replace("µ", "u")
    return re.sub(r"[^a-z0-9]+", "_", name).strip("_"), unit.strip()


def columns_named(header: list[str], name: object) -> list[int]:
    """Return the positions of the columns with this label or plain name, in any case."""
    wanted = str(name).strip().lower()
    return [i for i, label in enumerate(header) if wanted in (label.lower(), parse_label(label)[0])]


def column_error(
    table: Table, header: list[str], role: str, choices: list[int] | None = None
) -> InputError:
    """Return the refusal of a table in which no column, or several `choices`, could be a role's."""
    listed = ", ".join(header) if header else f"{table.width} without names"
    tie = f", {' or '.join(header[column] for column in choices)}" if choices else ""
    return InputError(
        f"Cannot tell which column of {table.name} holds the {role}{tie}; its columns are: "
        f"{listed}. Give its name, or its position from zero, as in "
        f"`{role}_column={(choices or [1])[0]}`."
        + (" If it has no times, give `time_step`." if role == "time" and not choices else "")
    )


class NothingSelectedError(InputError):
    """A file without any row that `select` asks for."""


def _as_number(value: Any) -> float:
    try:
        return float(value)
    except ValueError:
        return np.nan


def _matching(cells: np.ndarray, wanted: tuple[Any, ...]) -> Booleans:
    """Tell which cells have one of some values. Case counts, since r and R are two filters."""
    texts = {str(value).strip() for value in wanted}
    # Long identifiers that differ in their last digits would be equal as floats.
    numbers = [number for text in texts if abs(number := _as_number(text)) < 2**53]
    found = [cell for cell in np.unique(cells) if cell in texts or _as_number(cell) in numbers]
    return np.isin(cells, found)


def _listed(cells: np.ndarray) -> str:
    values, counts = np.unique(cells, return_counts=True)
    parts = [f"{value or 'blank'} ({n} rows)" for value, n in zip(values, counts, strict=True)]
    more = len(parts) - _MOST_LISTED
    return ", ".join(parts[:_MOST_LISTED]) + f" and {more} more" * (more > 0)


def _position(table: Table, header: list[str], key: str | int) -> int:
    if isinstance(key, int) and 0 <= key < table.width:
        return key
    if not (found := columns_named(header, key)):
        listed = ", ".join(header) or f"{table.width} without names"
        raise InputError(
            f"{table.name} has no column {key!r} for `select`; its columns are: {listed}. Give a "
            "name or a position from zero. To select in one band only, give a (band, reference) "
            "pair with None for the other."
        )
    return found[0]


def _selected(table: Table, chosen: dict[int, tuple[Any, ...]], size: int) -> Booleans:
    kept = np.ones(size, dtype=bool)
    for column, wanted in chosen.items():
        cells = table.words(column)
        if not (matches := _matching(cells, wanted) & kept).any():
            raise NothingSelectedError(
                f"No row of {table.name} has {' or '.join(map(str, wanted))} in the column given "
                f"to `select`. Its values are {_listed(cells[kept])}."
            )
        kept = matches
    return kept


def _kind_of_column(name: str, values: Collection[str], n_rows: int) -> str | None:
    """Tell a column of "filters", "wavebands" or "objects" from any other."""
    numbers = np.array([_as_number(value) for value in values])
    are_numbers = np.isfinite(numbers).all()
    # Values that do not repeat are measurements, such as a QPO's frequency.
    if _WAVEBAND.fullmatch(name) and 0 < 2 * len(values) <= n_rows:
        return None if numbers.max() < _ONE_WAVEBAND * numbers.min() else "wavebands"
    if _FILTER.fullmatch(name) and not (are_numbers and len(values) > _MOST_FILTERS):
        return "filters"
    if name in ("", "f") and all(map(_FILTER_NAME.fullmatch, values)):
        return "filters"
    return "objects" if _OBJECT.fullmatch(name) else None


def _are_bins(stamps: Floats) -> bool:
    """Tell whether most times are evenly spaced, as those of mixed filters seldom are."""
    steps = np.diff(np.sort(stamps))
    return bool(np.median(steps) > 0 and np.isclose(steps, np.median(steps), 0.01, 0).mean() > 0.5)


def _require_one_curve(
    rows: Rows, table: Table, names: dict[int, str], kept: Booleans, options: ReadOptions
) -> None:
    """Refuse rows of several filters or objects, and note the filter if there is one."""
    for column, name in names.items():
        may_be_filter = name in ("", "f") and column in table.text_columns
        if not (may_be_filter or any(p.fullmatch(name) for p in (_FILTER, _WAVEBAND, _OBJECT))):
            continue
        cells = table.words(column)[kept]
        values = [str(value) for value in np.unique(cells) if value.lower() not in ("", "nan")]
        kind = _kind_of_column(name, values, cells.size)
        spellings = {re.sub(r"\W|_", "", v).lower() if kind == "objects" else v for v in values}
        if kind == "filters" and len(values) == 1:
            rows.filter = values[0]
        if kind is None or len(spellings) < 2:
            continue
        key = name or column
        message = (
            f"{table.name} holds several {kind} in its column {key}: {_listed(cells)}. Choose "
            f"one with `select={ {key: values[0]} }`, or list those that belong together."
        )
        is_series = len(values) > _FEW_FILTERS and _are_bins(rows.stamps[kept])
        may_be_counts = name == "band" and (is_series or options.rate_column is not None)
        if column in table.text_columns or not (
            may_be_counts or (kind == "wavebands" and is_series)
        ):
            raise InputError(message)
        rows.warn_of_guess(
            f"The column {name} was taken for a measurement, and not a filter", message
        )


def _flag_bad_rows(rows: Rows, table: Table, names: dict[int, str], flux_name: str) -> None:
    """Mark the rows that the archive calls limits or bad."""
    for column, name in names.items():
        if _IS_LIMIT.fullmatch(name) or name == f"l_{flux_name}":
            cells = np.char.lower(table.words(column))
            # A column named limit that is always 1 gives a flux, and flags nothing.
            if set(cells) <= _TRUE | _FALSE and (name != "limit" or set(cells) & _FALSE):
                rows.flag(np.isin(cells, list(_TRUE)), LIMITS)
        elif name == "catflags":
            # ZTF sets a bit for each fault, such as cloud or moonlight.
            rows.flag(table.read([column])[0] > 0, FLAGGED)
        elif name == "quality" and column in table.text_columns:
            # ASAS-SN marks each image as good or bad.
            cells = table.words(column)
            if set(cells) <= {"G", "B", ""}:
                rows.flag(cells == "B", FLAGGED)


def select_rows(
    rows: Rows, table: Table, header: list[str], options: ReadOptions, columns: list[int]
) -> None:
    """Keep the rows of one light curve, and flag those that are no measurements.

    `columns` holds the positions of the rates, and then of the times and so on. The values that
    the user selects in a column replace what would be done with it by default.
    """
    chosen = {_position(table, header, key): want for key, want in (options.select or {}).items()}
    kept = _selected(table, chosen, rows.flux.size)
    names = [parse_label(label)[0] for label in header] or [""] * table.width
    others = {i: name for i, name in enumerate(names) if i not in (*chosen, *columns)}
    _require_one_curve(rows, table, others, kept, options)
    _flag_bad_rows(rows, table, others, names[columns[0]])
    rows.keep(kept, "by `select`")


def names_telescopes(header: list[str]) -> bool:
    """Tell whether a column says which telescope or field each row is from."""
    return any(_TELESCOPE.fullmatch(parse_label(label)[0]) for label in header)
