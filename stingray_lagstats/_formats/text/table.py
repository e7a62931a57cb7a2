"""A text file as a table: plain, with any delimiter and header; ECSV; or a journal's."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
from astropy.io import ascii as astropy_ascii

from ..._common.arrays import Floats
from ..._common.errors import InputError, warn
from ..tables.from_astropy import in_memory, parsing
from ..tables.table import Table
from .body import (
    MISSING,
    NUMBER,
    DecimalMarks,
    TextBody,
    is_number,
    is_number_or_gap,
    refuse_split_numbers,
    split,
    with_content,
)
from .file import TextFile

_BRACKETED_UNIT = re.compile(r"\s+(?=[(\[])")
_TIME_UNIT = re.compile(r"[(\[]?(s|sec|d|days?|ks|mjd)[)\]]?", re.IGNORECASE)
_ROW_COUNT = re.compile(r"[#\s]*(\d+)(:\d+)*\s*")
_SEVERAL_NUMBERS = re.compile(r"\d[\s;|]+[-+\d]")
_DATE_AND_TIME = re.compile(r"\d+[-/]\d+[-/]\d+ \d+:\d+")
_NAMES_A_RATE = re.compile(r"^time.*(rate|count|flux)", re.IGNORECASE)
_PROSE = {"and", "of", "in", "vs", "vs.", "versus", "the", "for", "from", "is", "with"}
_DELIMITERS = (";", "\t", "|", ",", " ")
_SAMPLE = 200
_ROWS_FOR_MARKS = 1500
_USUAL_COLUMNS = 10


def _is_data(cells: list[str]) -> bool:
    """Tell a row of data from a header or title: most of what it holds is numbers."""
    known = [cell for cell in cells if cell.lower() not in MISSING]
    numeric = sum(map(is_number, known))
    return numeric > 0 and 2 * numeric >= len(known)


def _data_rows(sample: list[str], delimiter: str) -> list[list[str]]:
    """Return the cells of the lines that are data, even if most of their columns are words."""
    cells = [row for line in sample if len(row := split(line, delimiter)) > 1]
    plain = [row for row in cells if _is_data(row)]
    wordy = [row for row in cells if sum(map(is_number, row)) > 1]
    widths = Counter(map(len, wordy)).most_common(1)
    # Titles may have two numbers too, but not most lines alike.
    is_wordy = widths and widths[0][1] > max(2 * len(plain), len(sample) / 2 - 1)
    return wordy if is_wordy else plain


def _text_columns(rows: list[list[str]], width: int) -> tuple[int, ...]:
    """Return the columns in which most cells that are not gaps are words."""
    columns = zip(*(row[:width] for row in rows if len(row) >= width), strict=True)
    known = ([cell for cell in column if cell.lower() not in MISSING] for column in columns)
    return tuple(i for i, cells in enumerate(known) if 2 * sum(map(is_number, cells)) < len(cells))


def _find_delimiter(sample: list[str], name: str) -> tuple[str, int]:
    """Return the delimiter that turns most lines into numbers, and the usual number of cells."""
    scores = {}
    for delimiter in _DELIMITERS:
        rows = _data_rows(sample, delimiter)
        if rows:
            # With decimal commas, splitting at commas too leaves cells that are no numbers.
            clean = sum(
                all(
                    is_number(c) or not _SEVERAL_NUMBERS.search(_DATE_AND_TIME.sub("", c))
                    for c in row
                )
                for row in rows
            )
            width = Counter(map(len, rows)).most_common(1)[0][0]
            while width > 2 and not any(row[width - 1 : width] not in ([], [""]) for row in rows):
                width -= 1
            scores[delimiter] = (clean, width)
    best = max(scores, key=lambda delimiter: scores[delimiter][0], default=None)
    alone = sum(bool(NUMBER.fullmatch(line.strip(' \t"'))) for line in sample)
    if alone > (scores[best][0] if best else 0):
        return "|", 1
    if best is None:
        raise InputError(
            f"{name} holds no table of numbers. A text light curve needs a column of times, in "
            "seconds or MJD, and one of rates."
        )
    return best, scores[best][1]


def _starts_data(cells: list[str], width: int, text_columns: tuple[int, ...]) -> bool:
    """Tell the first row of data from a title that has numbers in it."""
    cells = cells if any(cells[width:]) else cells[:width]
    others = [cell for index, cell in enumerate(cells) if index not in text_columns]
    if (
        text_columns
        and len(cells) == width
        and all(map(is_number_or_gap, others))
        and _is_data(others)
    ):
        return True
    if len(cells) == width and all(cell.lower() == "nan" for cell in cells):
        return True
    if not _is_data(cells) or len(cells) < min(width, 2):
        return False
    numeric = list(map(is_number_or_gap, cells))
    return all(numeric) or (len(cells) == width and (numeric[0] or width > 2))


def _as_header(line: str, delimiter: str, width: int, n_cells: int) -> list[str] | None:
    """Return the line's cells if they could name the columns; those past `width` are empty."""
    bare = re.sub(r"^[#!%/]+ *((?i:columns?) *: *)?", "", line.strip(" "))
    options = [split(bare, delimiter)]
    if len(options[0]) == width and _is_data(options[0]):
        return None
    options += [split(_BRACKETED_UNIT.sub("", bare), other) for other in (",", " ")]
    # A unit in brackets, or a date less an offset, is one label whatever it contains.
    options.append(re.findall(r"[^\s,(\[]+(?:\s*-\s*\d[\d.]*)?(?:\s*[(\[].*?[)\]])?", bare))
    for cells in options:
        fits = len(cells) >= width and not any(cells[max(width, n_cells) :])
        is_prose = any(cell.lower() in _PROSE or "=" in cell for cell in cells)
        if fits and re.search("[A-Za-z]", bare) and not (_is_data(cells) or is_prose):
            return cells[:width]
    return None


def _find_headers(above: list[str], row: str, delimiter: str, width: int) -> dict[int, list[str]]:
    """Return, by line number and nearest the data first, the lines that could be the header."""
    cells = split(row, delimiter)
    n_cells = width if any(cells[width:]) else len(cells)
    found = {
        number: names
        for number in range(len(above), 0, -1)
        if (names := _as_header(above[number - 1], delimiter, width, n_cells))
    }
    rows = list(found.values())
    if len(rows) > 1 and _TIME_UNIT.fullmatch(rows[0][0]) and rows[1][0].lower().startswith("t"):
        rows[0][:] = [f"{n} ({unit.strip('()[]')})" for n, unit in zip(*rows[1::-1], strict=True)]
    return found


def _numbers_in(rows: list[list[str]], column: int) -> Floats:
    cells = ("".join(row[column : column + 1]).lower() for row in rows)
    plain = (c.replace(",", ".").replace("d", "e") if NUMBER.fullmatch(c) else "nan" for c in cells)
    return np.array(list(plain), dtype=float)


def read_plain_table(file: TextFile) -> Table:
    """Find the columns of a CSV, TSV or whitespace-separated file."""
    lines = with_content(enumerate(file.head, start=1))
    every = list(lines.values())
    sample = every[:_SAMPLE] + every[_SAMPLE:][-_SAMPLE:]
    delimiter, width = _find_delimiter(sample, file.name)
    words = _text_columns(_data_rows(sample, delimiter), width)
    starts = (n for n, line in lines.items() if _starts_data(split(line, delimiter), width, words))
    first = next(starts, min(lines))
    counts = (_ROW_COUNT.fullmatch(line) for line in file.head[max(first - 3, 0) : first - 1])
    announced = [int(count[1]) for count in counts if count]
    headers = _find_headers(file.head[: first - 1], lines[first], delimiter, width)
    # Under a header in the open, every line is data and a bad one must not pass for a title.
    if (nearest := next(iter(headers), None)) in lines:
        first = nearest + 1
    numbers = [number for number in lines if number >= first][:_ROWS_FOR_MARKS]
    rows = {number: split(lines[number], delimiter) for number in numbers}
    if delimiter in ", ":
        above = split(file.head[first - 2].lstrip("# "), delimiter) if first > 1 else []
        is_wide = (
            not headers and 1 < len(above) < width and bool(_NAMES_A_RATE.search(" ".join(above)))
        )
        refuse_split_numbers(rows, delimiter, is_wide, file.name)
    body = TextBody.from_line(
        file, first, delimiter, width, DecimalMarks(rows, delimiter, file.name)
    )
    return Table(
        file.name,
        list(headers.values()),
        width,
        body.read,
        body.words,
        body.place,
        body.refuse_empty_rows,
        titles=tuple(file.head[: first - 1]),
        sample=lambda column: _numbers_in(list(rows.values()), column),
        text_columns=words,
        announced_rows=announced[-1] if announced else None,
    )


def is_ecsv(file: TextFile) -> bool:
    """Tell ECSV by its first line."""
    return next((line for line in file.head if line.strip()), "").strip().startswith("# %ECSV")


def _check_last_line(file: TextFile, names: str) -> None:
    """Refuse a last line that lacks cells, and doubt one that only lacks its line break."""
    last, delimiter = file.survey.unfinished_line, "," if "," in names else " "
    is_header = names.startswith("#") or last.strip() == names
    if is_header or len(split(last, delimiter)) < len(split(names, delimiter)):
        raise InputError(
            f"{file.name} is truncated: its last line breaks off. Copy or write it again."
        )
    warn(
        f"The last line of {file.name} has no line break. It was read as whole; if the file was "
        "truncated, copy or write it again."
    )


def read_ecsv(file: TextFile) -> Table:
    """Read the header with astropy, and plain columns without its cost in memory."""
    header = []
    for number, line in file.lines():  # noqa: B007
        header += [line.strip()] * bool(line.strip())
        if header and not header[-1].startswith("#"):
            break
    if file.survey.unfinished_line:
        _check_last_line(file, header[-1])
    if any(kind in line for line in header for kind in ("astropy.time", "Masked", "subtype")):
        lines = file.all_lines(n_columns=len(header[-1].replace(",", " ").split()))
        with parsing(file.name, "ECSV"):
            return in_memory(astropy_ascii.read(lines, format="ecsv"), file.name)
    with parsing(file.name, "ECSV"):
        empty = astropy_ascii.read(header, format="ecsv")
    about = in_memory(empty, file.name)
    delimiter = " " if split(header[-1], " ") == empty.colnames else ","
    marks = DecimalMarks({}, delimiter, file.name)
    body = TextBody.from_line(file, number + 1, delimiter, about.width, marks)
    return replace(about, read=body.read, words=body.words, place=body.place)


def read_text_table(file: TextFile) -> Table:
    """Return the columns of any text table but QDP."""
    if is_ecsv(file):
        return read_ecsv(file)
    if not any(line.lower().startswith("byte-by-byte description") for line in file.head):
        return read_plain_table(file)
    lines = file.all_lines(_USUAL_COLUMNS)
    with parsing(file.name, "as a machine-readable table"):
        return in_memory(astropy_ascii.read(lines, format="mrt", guess=False), file.name)
