"""The structure of a QDP file: its rows, their vectors, and the tables between rows of NO."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from ..._common.errors import InputError
from .body import Block, TextBody
from .cells import DecimalMarks
from .file import TextFile

_READ = re.compile(r"\s*READ\s+([ST])(?:E(?:RR?)?)?\b([\s,\d]*)", re.IGNORECASE)
_DATA = re.compile(r"\s*([-+]?\.?\d|(NO|NAN)\b)", re.IGNORECASE)
_LIMITS = re.compile(r"(?i:^\W*(\w+\W+){0,3}upper[ _-]?limits?\W*$)|\b(WT|PC)[ _]?UL\b")
_MODE = re.compile(r"\s*(?:WT|PC)(?:SLEW|ST|UL|_incbad|_nosys)*\b(.*)")
_SWIFT_BAND = re.compile(r"hardness|ratio|hard|soft", re.IGNORECASE)
_ROWS_PER_BLOCK = 2000
_BREAK = "nan"

Vector = list[int]
# The number of a row's first line, its cells, and the comments since the row before.
_Row = tuple[int, str, list[str]]


@dataclass
class Part:
    """One table: the rows from `start` up to `stop`.

    Attributes
    ----------
    band : str or None
        The band that Swift's title names, or "" if it names only a readout mode.
    """

    start: int
    stop: int
    band: str | None
    is_limits: bool


def is_qdp(file: TextFile) -> bool:
    """Tell QDP by its command that says which columns are errors."""
    return any(map(_READ.match, file.head[:500]))


def _rows(file: TextFile) -> Iterator[_Row]:
    """Yield each row, joining a line that ends in a minus sign to the next."""
    start, begun, comments = 0, "", []
    for number, line in file.lines():
        text, is_comment, comment = line.partition("!")
        # Swift may end a row with ::ObsID= and a number.
        text = text.partition("::")[0].rstrip()
        if is_comment and not text:
            comments.append(comment)
        elif text and (begun or _DATA.match(text)):
            start = start if begun else number
            begun += " " + text.removesuffix("-")
            if not text.endswith("-"):
                row = begun.upper().replace(",", " ").replace("NO", "nan")
                is_break = "nan" in row.lower() and not re.search(r"\d", row)
                yield start, _BREAK if is_break else row, comments
                begun, comments = "", []
    if begun:
        raise InputError(f"{file.name} ends within the row of line {start}. Copy it again.")


def _swift_band(comments: list[str]) -> str | None:
    if not (titles := [found[1] for found in map(_MODE.match, comments) if found]):
        return None
    band = _SWIFT_BAND.search(titles[-1])
    return band[0].lower() if band else ""


def find_parts(file: TextFile) -> list[Part]:
    """Return the tables, each with what its title says."""
    parts: list[Part] = []
    for index, (_, text, comments) in enumerate(_rows(file)):
        if text == _BREAK:
            continue
        band = _swift_band(comments) if comments else None
        if parts and parts[-1].stop == index and band is None:
            parts[-1].stop += 1
            continue
        is_limits = any(map(_LIMITS.search, comments))
        if band is None and parts and parts[-1].band is not None and not is_limits:
            # An untitled table goes on after a gap.
            band, is_limits = parts[-1].band, parts[-1].is_limits
        parts.append(Part(index, index + 1, band, is_limits))
    if all(part.is_limits for part in parts):
        problem = "holds only upper limits" if parts else "holds no table of numbers"
        raise InputError(f"{file.name} {problem}. Give a light curve with measurements.")
    return parts


def body_of(file: TextFile, parts: list[Part]) -> TextBody:
    """Return the rows. Limits, which may have other columns, are left empty."""
    limits = {row for part in parts if part.is_limits for row in range(part.start, part.stop)}

    def blocks() -> Iterator[Block]:
        rows = (
            (number, _BREAK if index in limits else text)
            for index, (number, text, _) in enumerate(_rows(file))
        )
        while block := dict(islice(rows, _ROWS_PER_BLOCK)):
            yield list(block), list(block.values())

    first = next(part.start for part in parts if not part.is_limits)
    _, text, _ = next(islice(_rows(file), first, None))
    width = len(text.split())
    return TextBody(file, blocks, " ", width, DecimalMarks({}, " ", file.name))


def find_vectors(file: TextFile, width: int) -> list[Vector]:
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


def commented_names(file: TextFile, width: int) -> list[str]:
    """Return the columns' names, if a comment above the first row has a word for each."""
    *_, above = next(_rows(file))
    comments = (comment.split() for comment in above)
    starts_with_time = re.compile(r"t|time.*|met|[bh]?m?jd.*", re.IGNORECASE).fullmatch
    return next((w for w in comments if len(w) == width and starts_with_time(w[0])), [])
