"""The cells of a text file: numbers as people write them."""

import csv
import re
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..._common.arrays import Floats
from ..._common.errors import InputError, warn

MISSING = ("", "nan", "no", "na", "n/a", "#n/a", "null", "none", "indef", "-", "--")
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
LIMIT = re.compile(rf"[<>≤≥]=? *{NUMBER.pattern}")
# Either a number with three decimals or one with a thousands separator.
_UNCLEAR = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'’ ])\d{2,3}(\1\d{2,3})*(?<=\d{3})((?!\1)[.,]\d*)?")
_NO_SEPARATORS = "Save the file without thousands separators."


def is_number(cell: str) -> bool:
    """Tell a number, however it is written, or a limit such as ``>14.5``."""
    return bool(NUMBER.fullmatch(cell) or GROUPED.fullmatch(cell) or LIMIT.fullmatch(cell))


def is_number_or_gap(cell: str) -> bool:
    """Tell a cell that a column of numbers could hold."""
    return is_number(cell) or cell.lower() in MISSING


def split(line: str, delimiter: str) -> list[str]:
    """Return a line's cells, without quotes and padding."""
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        return line.split() if delimiter == " " else [c.strip() for c in line.split(delimiter)]
    # Some archives escape a quote by a backslash. One that closes a cell leaves the rest unpaired.
    if line.replace('\\"', "").count('"') % 2 == 0:
        line = line.replace('\\"', '""')
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def separator_error(place: str, cell: str) -> InputError:
    """Return the refusal of a number that has, or may have, its digits in groups."""
    return InputError(
        f"{place}: '{cell}' seems to have a thousands separator, which cannot be told from a "
        f"decimal mark or a delimiter. {_NO_SEPARATORS}"
    )


class DecimalMarks:
    """Which mark starts the decimals in each column, as the first rows of a table show."""

    def __init__(self, rows: dict[int, list[str]], delimiter: str, name: str) -> None:
        self._rows, self._name = rows, name
        self._usual = "," if delimiter == ";" else "."
        self._proven = self._proofs([cell for row in rows.values() for cell in row])

    @staticmethod
    def _proofs(cells: list[str]) -> set[str]:
        clear = (cell for cell in cells if NUMBER.fullmatch(cell) and not _UNCLEAR.fullmatch(cell))
        return set("".join(clear)) & {".", ","}

    def of_column(self, column: int) -> str:
        """Return a column's mark, refusing or doubting one that could separate thousands."""
        cells = {n: row[column] for n, row in self._rows.items() if column < len(row)}
        if own := self._proofs(list(cells.values())):
            return max(own, key="".join(cells.values()).count)
        likely = min(self._proven) if len(self._proven) == 1 else self._usual
        # Hundreds without a mark beside numbers with one look like 900 and 1.000.
        has_hundreds = any(re.fullmatch(r"\d{3}", cell) for cell in cells.values())
        # Nor does anything show that the comma of times is decimal, if no other cell has one.
        others = (cell for row in self._rows.values() for cell in row[1:])
        is_alone = column == 0 and likely == "," and not any("," in cell for cell in others)
        is_in_doubt = has_hundreds or is_alone or len(self._proven) > 1
        for number, cell in cells.items():
            if not (_UNCLEAR.fullmatch(cell) and (is_in_doubt or likely not in cell)):
                continue
            place, mark = f"{self._name}, line {number}", cell[-4]
            if self._proven or not all(mark in c or c.lower() in MISSING for c in cells.values()):
                raise separator_error(place, cell)
            warn(
                f"{place}: the '{mark}' of '{cell}' was taken for a decimal mark. If it separates "
                "thousands, the column is 1000 times too small: save it without separators."
            )
            return mark
        return likely


def refuse_split_numbers(
    rows: dict[int, list[str]], delimiter: str, is_wide: bool, name: str
) -> None:
    """Refuse rows in which the delimiter also separates thousands, as in ``1,000,5.1``.

    `is_wide` says that they have more cells than their header.
    """
    for left, right in pairwise(range(min(map(len, rows.values()), default=0))):
        groups = {n: f"{row[left]}{delimiter}{row[right]}" for n, row in rows.items()}
        padded = [n for n, row in rows.items() if row[right].startswith("0")]
        is_grouped = (re.fullmatch(r"-?[1-9]\d{0,2}[, ]\d{3}(\.\d*)?", g) for g in groups.values())
        if (is_wide or padded) and all(is_grouped):
            number = (padded or list(groups))[0]
            raise separator_error(f"{name}, line {number}", groups[number])


def to_numbers(cells: list[str], mark: str, place: Callable[[int], str]) -> Floats:
    """Return cells as numbers, with NaN for those that mark a gap and infinity for limits."""
    values, other = np.full(len(cells), np.nan), "," if mark == "." else "."
    for row, cell in enumerate(cells):
        if (text := cell.lower()) in MISSING:
            continue
        try:
            if other in text:
                raise ValueError(text)
            values[row] = float(text.replace(mark, ".").replace("d", "e"))
        except ValueError:
            if LIMIT.fullmatch(cell):
                values[row] = np.inf
                continue
            if GROUPED.fullmatch(cell):
                raise separator_error(place(row), cell) from None
            if NUMBER.fullmatch(cell):
                raise InputError(
                    f"{place(row)}: '{cell}' has a '{other}' where the rest of the table marks "
                    f"decimals with '{mark}'. Use one decimal mark, and no thousands separators."
                ) from None
            raise InputError(
                f"{place(row)}: '{cell}' is not a number. Correct it, start the line with # if "
                "it is a comment, or write NaN for a gap. Times must be seconds or days."
            ) from None
    return values
