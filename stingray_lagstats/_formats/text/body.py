"""The cells of a text table as columns of numbers, in little more memory than they take."""

import csv
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from ..._common.arrays import Floats
from ..._common.errors import InputError, warn
from ..._common.memory import require_memory
from .file import Line, TextFile

MISSING = ("", "nan", "no", "na", "n/a", "#n/a", "null", "none", "indef", "-", "--")
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
LIMIT = re.compile(rf"[<>≤≥]=? *{NUMBER.pattern}")
# Either a number with three decimals or one with a thousands separator.
_UNCLEAR = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'’ ])\d{2,3}(\1\d{2,3})*(?<=\d{3})((?!\1)[.,]\d*)?")
_NO_SEPARATORS = "Save the file without thousands separators."
# A spreadsheet's error values start with # too, but are cells.
_HASH = r"#(?!N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)"
_COMMENT = re.compile(rf'[ \t"]*({_HASH}|!|%|//)')
_REMARK = re.compile(rf"\s+{_HASH}.*")
_FILLERS = ' \t,;|"-='
# Beyond those read, this many columns are held at once on the way to a light curve.
_WORKING_COLUMNS = 4

Block = tuple[Iterable[int], list[str]]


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


def with_content(lines: Iterable[Line]) -> dict[int, str]:
    """Return, by number, the lines that are neither empty, a rule nor a comment."""
    return {
        number: _REMARK.sub("", line) if "#" in line else line
        for number, line in lines
        if line.strip(_FILLERS) and not _COMMENT.match(line)
    }


@dataclass(frozen=True)
class TextBody:
    """The data lines of a file.

    Attributes
    ----------
    blocks : callable
        Yields the numbers of some lines and their text, from the first row of data on.
    """

    file: TextFile
    blocks: Callable[[], Iterator[Block]]
    delimiter: str
    width: int
    marks: DecimalMarks

    @classmethod
    def from_line(
        cls, file: TextFile, first: int, delimiter: str, width: int, marks: DecimalMarks
    ) -> "TextBody":
        """Return the body that fills a file from one line on."""

        def blocks() -> Iterator[Block]:
            return ((range(n, n + len(lines)), lines) for n, lines in file.blocks(first))

        return cls(file, blocks, delimiter, width, marks)

    def _plain_numbers(self, lines: list[str], marks: set[str]) -> Floats | None:
        """Return lines that hold nothing but numbers, quickly; None if they hold more."""
        if marks == {","} and self.delimiter != "," and "." not in "".join(lines):
            lines = [line.replace(",", ".") for line in lines]
        elif marks != {"."}:
            return None
        delimiter = None if self.delimiter == " " else self.delimiter
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                values = np.loadtxt(lines, comments=None, delimiter=delimiter, ndmin=2)
        except ValueError:
            return None
        return values if values.shape == (len(lines), self.width) else None

    def _cells(self, number: int, line: str) -> list[str]:
        row = split(line, self.delimiter)
        # Between spaces, nothing shows which cell was left out.
        is_short = len(row) < self.width and self.delimiter == " "
        if any(row[self.width :]) or (is_short and any(c.lower() not in MISSING for c in row[1:])):
            raise InputError(
                f"{self.file.name}, line {number} has {len(row)} cell(s) where the other rows have "
                f"{self.width}: '{line.strip()[:60]}'. Write NaN for a missing value, leave out "
                "thousands separators, or start the line with # if it is a comment."
            )
        return row + [""] * (self.width - len(row))

    def _converted(self, block: Block, columns: list[int], marks: list[str]) -> list[Floats]:
        if (values := self._plain_numbers(block[1], set(marks))) is not None:
            return [values[:, column] for column in columns]
        lines = with_content(zip(*block, strict=True))
        rows, numbers = [self._cells(*line) for line in lines.items()], list(lines)
        return [
            to_numbers(
                [row[column] for row in rows],
                mark,
                lambda i: f"{self.file.name}, line {numbers[i]}",
            )
            for column, mark in zip(columns, marks, strict=True)
        ]

    def read(self, columns: list[int]) -> list[Floats]:
        """Return some of the columns."""
        marks, n_lines = [self.marks.of_column(c) for c in columns], self.file.survey.n_lines
        require_memory(
            8.0 * n_lines * (len(columns) + _WORKING_COLUMNS),
            f"Reading the {n_lines:,} lines of {self.file.name}",
            "Split it by time, or make its bins longer.",
        )
        arrays, done = [np.empty(n_lines) for _ in columns], 0
        for block in self.blocks():
            parts = self._converted(block, columns, marks)
            for array, part in zip(arrays, parts, strict=True):
                array[done : done + part.size] = part
            done += parts[0].size
        return [array[:done] for array in arrays]

    def words(self, column: int) -> np.ndarray:
        """Return one column as text."""
        lines = (with_content(zip(*block, strict=True)).items() for block in self.blocks())
        cells = ([self._cells(*line)[column] for line in some] for some in lines)
        return np.concatenate([np.array(some, dtype=str) for some in cells])

    def place(self, row: int) -> str:
        """Return where a row is, for a message."""
        numbers = (n for block in self.blocks() for n in with_content(zip(*block, strict=True)))
        return f"{self.file.name}, line {next(islice(numbers, row, None))}"

    def refuse_empty_rows(self) -> None:
        """Refuse an empty line among rows whose position is their time."""
        empty, has_started = None, False
        for numbers, lines in self.blocks():
            for number, line in zip(numbers, lines, strict=True):
                if not line.strip(_FILLERS):
                    empty = empty or number * has_started
                elif empty and not _COMMENT.match(line):
                    raise InputError(
                        f"{self.file.name}, line {empty} is empty. In a table without times it "
                        "could be a gap or nothing: write NaN for a gap, or remove the line."
                    )
                else:
                    has_started = has_started or not _COMMENT.match(line)
