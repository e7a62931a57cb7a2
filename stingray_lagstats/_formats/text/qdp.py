"""QDP files, as XRONOS's lcurve and the Swift-XRT light-curve service write them."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..._arrays import Floats, Integers, true_runs
from ..._errors import InputError
from ..options import Column, ReadOptions, chosen_band
from ..rows import Rows
from ..tables.curves import declared_unit
from ..time_units import TimeUnit, parse_time_unit
from .body import Block, TextBody
from .cells import DecimalMarks
from .file import Line, TextFile

_READ = re.compile(r"\s*READ\s+([ST])(?:E(?:RR?)?)?\b([\s,\d]*)", re.IGNORECASE)
_DATA = re.compile(r"\s*([-+]?\.?\d|(NO|NAN)\b)", re.IGNORECASE)
_X_LABEL = re.compile(
    r"\s*(?:LA(?:B(?:EL?)?)?\s+X\s+(.*)|!\s*((?:MJD|TIME)\S*)\s.*)", re.IGNORECASE
)
_ROWS_PER_BLOCK = 2000

Vector = list[int]


def is_qdp(file: TextFile) -> bool:
    """Tell QDP by its command that says which columns are errors."""
    return any(map(_READ.match, file.head[:500]))


def _data_lines(file: TextFile) -> Iterator[Line]:
    """Yield each row, joining a line that ends in a minus sign to the next."""
    start, begun = 0, ""
    for number, line in file.lines():
        text = line.partition("!")[0].rstrip()
        if text and (begun or _DATA.match(text)):
            start = start if begun else number
            begun += " " + text.removesuffix("-")
            if not text.endswith("-"):
                row = begun.upper().replace(",", " ").replace("NO", "nan")
                yield start, row if re.search(r"\d", row) else "nan"
                begun = ""
    if begun:
        raise InputError(f"{file.name} ends within the row of line {start}. Copy it again.")


def _body(file: TextFile) -> TextBody:
    def blocks() -> Iterator[Block]:
        lines = _data_lines(file)
        while block := dict(islice(lines, _ROWS_PER_BLOCK)):
            yield list(block), list(block.values())

    first = next((row for _, row in _data_lines(file) if re.search(r"\d", row)), None)
    if first is None:
        raise InputError(f"{file.name} holds no table of numbers. Write it again.")
    return TextBody(file, blocks, " ", len(first.split()), DecimalMarks({}, " ", file.name))


def _vectors(file: TextFile, width: int) -> list[Vector]:
    """Return the columns of each vector: its values, then one error or two."""
    n_errors = {
        int(number): 1 if command[1].upper() == "S" else 2
        for command in filter(None, map(_READ.match, file.head))
        for number in re.findall(r"\d+", command[2])
    }
    vectors: list[Vector] = []
    column = 0
    while column < width:
        vectors.append(list(range(column, column + 1 + n_errors.get(len(vectors) + 1, 0))))
        column += len(vectors[-1])
    if column > width:
        raise InputError(
            f"{file.name} is not valid QDP: its rows have {width} cell(s). Every row needs the "
            "columns that its READ SERR or READ TERR line announces."
        )
    return vectors


def _chosen(vectors: list[Vector], choice: Column, role: str, name: str) -> Vector | None:
    """Return the vector that starts at a column, or the bare column if none does."""
    width = vectors[-1][-1] + 1
    if choice is None or str(choice).lower() == role:
        return None
    if numbered := re.fullmatch(r"col(\d+)", str(choice).lower()):
        choice = vectors[int(numbered[1]) - 1][0] if 0 < int(numbered[1]) <= len(vectors) else -1
    if not isinstance(choice, int) or not 0 <= choice < width:
        raise InputError(
            f"{name} is QDP, whose {width} columns have no names. Give a position from zero, as "
            f"in `{role}_column=2`."
        )
    return next((vector for vector in vectors if vector[0] == choice), [choice])


def _bands_of_tables(time: Floats) -> list[Integers]:
    """Return each band's rows. A row of NO is a gap, unless time starts again after it."""
    runs = true_runs(np.isfinite(time))
    spans = [(time[a:b].min(), time[a:b].max()) for a, b in runs.tolist()]
    bands: list[list[Integers]] = []
    band, reached = 0, -np.inf
    for index, (low, high) in enumerate(spans):
        if index and low <= spans[index - 1][1]:
            band += 1
        elif (
            low > reached
            and index + 1 < len(spans)
            and low <= spans[index + 1][1]
            and (spans[index + 1][0] <= high)
        ):
            # Swift's files repeat all the bands for the next readout mode.
            band = 0
        bands += [[]] if band == len(bands) else []
        bands[band].append(np.arange(*runs[index]))
        reached = max(reached, high)
    return [np.concatenate(rows) for rows in bands]


def _time_unit(file: TextFile, options: ReadOptions) -> TimeUnit | None:
    if options.time_unit:
        return parse_time_unit(options.time_unit, file.name)
    labels = (found[1] or found[2] for found in map(_X_LABEL.fullmatch, file.head) if found)
    return next(
        filter(None, (declared_unit(label, file.name, strict=False) for label in labels)), None
    )


def read_qdp(file: TextFile, options: ReadOptions) -> Rows:
    """Read one band, which is a vector of its own or a table of its own."""
    body, name = _body(file), file.name
    vectors = _vectors(file, body.width)
    time = _chosen(vectors, options.time_column, "time", name) or vectors[0]
    # XRONOS ends each row with the exposure, which has no error.
    exposure = vectors[-1] if len(vectors) > 2 and len(vectors[-1]) == 1 else []
    others = [vector for vector in vectors if vector not in (time, exposure)]
    series = [vector for vector in others if len(vector) > 1] or others
    if not series:
        raise InputError(f"{name} has only one vector. A light curve needs times and rates.")
    stamps, *reaches = body.read(time)
    tables = _bands_of_tables(stamps) if np.isnan(stamps).any() else []
    flux = _chosen(vectors, options.rate_column, "rate", name)
    if len(tables) > 1:
        kept: Integers | slice = tables[chosen_band(options.band_index, [""] * len(tables), name)]
        flux = flux or series[0]
    else:
        labels = [f"column {vector[0]}" for vector in ([flux] if flux else series)]
        kept, index = slice(None), chosen_band(options.band_index, labels, name)
        flux = flux or series[index]
    errors = (_chosen(vectors, options.error_column, "error", name) or [])[:1] or flux[1:]
    exposure = [] if exposure == flux else exposure
    values, *extras = body.read([flux[0], *errors, *exposure])

    rows = Rows(name, stamps, values, unit=_time_unit(file, options), place=body.place)
    if errors:
        rows.error = (np.abs(extras[0]) + np.abs(extras[len(errors) - 1])) / 2
    if (
        exposure
        and np.nanmin(extras[-1], initial=0) >= 0
        and np.nanmax(extras[-1], initial=0) < 1.01
    ):
        rows.exposure = extras[-1]
    if reaches:
        later, earlier = np.abs(reaches[0]), np.abs(reaches[-1])
        rows.stamps += np.nan_to_num(later - earlier) / 2
        rows.widths = later + earlier
    if len(tables) > 1:
        rows.take(kept)
        rows.place = lambda row: body.place(int(np.arange(stamps.size)[kept][row]))
    return rows
