"""Light curves in QDP, as XRONOS's lcurve and the Swift-XRT light-curve service write them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..._common.arrays import Floats, Integers, true_runs
from ..._common.errors import InputError
from ..._curves.intervals import well_exposed
from ..._curves.remarks import LIMITS, Reading, left_out
from ..options import Column, ReadOptions, chosen_band, not_applied
from ..rows import Rows, choose_or_merge, choose_stacked, keep_curve, warn_of_unused_index
from ..tables.columns import magnitude_unit, refuse_limits
from ..tables.times import declared_unit
from ..times import chosen_unit, labelled_frame
from .body import Block, DecimalMarks, TextBody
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
_X_LABEL = re.compile(
    r"\s*(?:LA(?:B(?:EL?)?)?\s+X\s+(.*)|!\s*((?:[BH]?M?JD|TIME)\S*)\s.*)", re.IGNORECASE
)
_Y_LABEL = re.compile(r"\s*LA(?:B(?:EL?)?)?\s+Y\s+(.*)", re.IGNORECASE)
_EXPOSURE = re.compile(r"frac_?exp\w*|exp(osure)?(_?frac\w*)?|fexp", re.IGNORECASE)
_BACKGROUND = re.compile(r"bg|bkg|back", re.IGNORECASE)
_ERROR_ENDINGS = {"": 0, "_err": 1, "_perr": 1, "_nerr": 2}
_NEARLY_WHOLE = 0.95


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


def _chosen(vectors: list[Vector], names: list[str], choice: Column, name: str) -> Vector | None:
    """Return the vector that starts at a column, or the bare column if none does.

    A column is given by position, by its name in a comment, or as astropy names it.
    """
    if choice is None:
        return None
    width, word = vectors[-1][-1] + 1, str(choice).strip().lower()
    numbered = re.sub("^rate", "col2", re.sub("^time", "col1", word))
    if word in (lower := [label.lower() for label in names]):
        choice = lower.index(word)
    elif found := re.fullmatch(r"col([1-9]\d*)(|_err|_perr|_nerr)", numbered):
        vector, place = vectors[int(found[1]) - 1 :], _ERROR_ENDINGS[found[2]]
        choice = vector[0][place] if vector and place < len(vector[0]) else None
    if not isinstance(choice, int) or not 0 <= choice < width:
        raise InputError(
            f"{name} is QDP with {width} columns, and {word!r} is none of them. Give a position "
            "from zero, as in `rate_column=2`, or astropy's name, such as col2 or col2_err."
        )
    return next((vector for vector in vectors if vector[0] == choice), [choice])


def _bands_by_time(time: Floats) -> list[Integers]:
    """Return each band's rows. A row of NO is a gap, unless time starts again after it."""
    runs = true_runs(np.isfinite(time))
    spans = [(time[a:b].min(), time[a:b].max()) for a, b in runs.tolist()]
    bands: list[list[Integers]] = []
    band, reached = 0, -np.inf
    for index, (low, high) in enumerate(spans):
        overlaps_next = (
            index + 1 < len(spans) and low <= spans[index + 1][1] and spans[index + 1][0] <= high
        )
        if index and low <= spans[index - 1][1]:
            band += 1
        elif low > reached and overlaps_next:
            # All the bands are repeated for the next readout mode.
            band = 0
        bands += [[]] if band == len(bands) else []
        bands[band].append(np.arange(*runs[index]))
        reached = max(reached, high)
    return [np.concatenate(rows) for rows in bands]


def _bands_by_title(parts: list[Part]) -> dict[str, Integers]:
    """Return the rows of each band that Swift's titles name, in all readout modes."""
    bands: dict[str, list[Integers]] = {}
    for part in parts:
        if part.band is None and not part.is_limits:
            return {}
        if not part.is_limits:
            bands.setdefault(str(part.band), []).append(np.arange(part.start, part.stop))
    return {band: np.concatenate(rows) for band, rows in bands.items()}


def _keep_one_table(
    rows: Rows, parts: list[Part], by_time: list[Integers], index: int | None
) -> None:
    """Keep the tables of one band."""
    titled = _bands_by_title(parts)
    if len(titled) > 1:
        keep_curve(rows, list(titled.values()), index, list(titled))
    elif len(by_time) > 1 and (index is not None or not titled):
        choose_or_merge(rows, by_time, index)
    elif len(parts) == 1 and not titled:
        choose_stacked(rows, index)
    else:
        warn_of_unused_index(index, rows.name)


def _add_exposure(rows: Rows, last: Floats, label: str, is_xronos: bool, least: float) -> None:
    """Take a last column without errors for the exposure, if its name or its values show that."""
    known = last[np.isfinite(last)]
    if not known.size or known.min() < 0 or known.max() > 1.01:
        return
    # A background is small and scatters, while most bins are about as exposed as the best.
    is_level = np.median(known) > known.max() / 2 or known.max() > _NEARLY_WHOLE
    if _EXPOSURE.fullmatch(label) if label else is_xronos and is_level:
        rows.exposure = last
    elif not label and not well_exposed(known, least).all():
        is_whole = np.median(known) > _NEARLY_WHOLE
        rows.exposure = last if is_whole else None
        choice = "used to leave bins out" if is_whole else "not used"
        rows.warn_of_guess(
            f"A last column that could be the exposure was {choice}",
            f"The last column of {rows.name} could be the exposure or a background, and was "
            f"{choice}. Name the columns in a comment such as '! time rate error fracexp'.",
        )


def _add_labels(rows: Rows, file: TextFile, flux_name: str, options: ReadOptions) -> None:
    """Take the unit and the clock of the times, and any magnitudes, from the labels."""
    labels = [found[1] or found[2] for found in map(_X_LABEL.fullmatch, file.head) if found]
    dated = [(label, declared_unit(label, file.name, strict=False)) for label in labels]
    label, rows.unit = next(((label, unit) for label, unit in dated if unit), ("", None))
    rows.frame = labelled_frame(label, rows.frame)
    rows.unit = chosen_unit(rows.unit, options.time_unit)
    axis = next((found[1] for found in map(_Y_LABEL.fullmatch, file.head) if found), "")
    rows.magnitudes = magnitude_unit(flux_name or axis.strip("\"' "))


def read_qdp(file: TextFile, options: ReadOptions) -> Rows:
    """Read one band, which is a vector of its own or has tables of its own."""
    parts, name = find_parts(file), file.name
    body = body_of(file, parts)
    vectors, names = find_vectors(file, body.width), commented_names(file, body.width)
    time = _chosen(vectors, names, options.time_column, name) or vectors[0]
    # XRONOS ends each row with the exposure, which has no error.
    last = vectors[-1] if len(vectors) > 2 and len(vectors[-1]) == 1 else []
    if names and len(time) == 3:
        # Swift-XRT has it among other columns.
        last = next((v for v in vectors if names[v[0]].lower() == "fracexp"), last)
    others = [vector for vector in vectors if vector not in (time, last)]
    series = [vector for vector in others if len(vector) > 1] or others
    if not series:
        raise InputError(f"{name} has only one vector. A light curve needs times and rates.")
    by_time = _bands_by_time(body.read(time[:1])[0]) if len(parts) > 1 else []
    has_tables = len(by_time) > 1 or len(_bands_by_title(parts)) > 1
    chosen, index = _chosen(vectors, names, options.rate_column, name), options.band_index
    flux, labels = chosen or series[0], [f"column {vector[0]}" for vector in series]
    if index is not None and len(series) > 1 and not (chosen or has_tables):
        flux, index = series[chosen_band(index, labels, name)], None
    is_own_error = str(options.error_column).lower() == "error" and "error" not in names
    given = None if is_own_error else _chosen(vectors, names, options.error_column, name)
    errors, last = given[:1] if given else flux[1:], [] if last == flux else last
    columns = body.read([*time, flux[0], *errors, *last])
    (stamps, *reaches), (values, *extras) = columns[: len(time)], columns[len(time) :]

    titles = names or [f"column {column}" for column in range(body.width)]
    error = " and ".join(titles[column] for column in errors) or None
    read = Reading(time=titles[time[0]], flux=titles[flux[0]], error=error)
    rows = Rows(name, stamps, values, place=body.place, read=read, are_visits=len(time) == 3)
    _add_labels(rows, file, names[flux[0]] if names else "", options)
    rows.remarks += (not_applied("select", name),) * bool(options.select)
    if chosen is None:
        refuse_limits([titles[flux[0]]], name)
    has_more = any(not _BACKGROUND.match(titles[vector[0]]) for vector in series[1:])
    if (has_more or flux != others[0]) and chosen is None and options.band_index is None:
        rows.warn_of_guess(
            f"Of several series, that in column {flux[0]} was read",
            f"{name} holds several series, and that in column {flux[0]}, from zero, was read. "
            "Choose one with `band_index=0`, `band_index=1` and so on, or with `rate_column`.",
        )
    rows.take_errors(extras[: len(errors)])
    if last:
        # XRONOS gives each bin's half width, and calls a file of plotting commands.
        is_xronos = len(time) == 2 and any(line.lstrip().startswith("@") for line in file.head)
        label = names[last[0]] if names else ""
        _add_exposure(rows, extras[-1], label, is_xronos, options.min_exposure)
    if reaches:
        rows.centre(reaches[0], reaches[-1])
    rows.remarks += left_out(LIMITS, name, sum(p.stop - p.start for p in parts if p.is_limits))
    _keep_one_table(rows, parts, by_time, index)
    return rows
