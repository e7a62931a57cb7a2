"""The rows of a text table as columns of numbers, in little more memory than those take."""

import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..._common.arrays import Floats
from ..._common.errors import InputError
from ..._common.memory import require_memory
from .cells import MISSING, DecimalMarks, split, to_numbers
from .file import Line, TextFile

# A spreadsheet's error values start with # too, but are cells.
_HASH = r"#(?!N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)"
_COMMENT = re.compile(rf'[ \t"]*({_HASH}|!|%|//)')
_REMARK = re.compile(rf"\s+{_HASH}.*")
_FILLERS = ' \t,;|"-='
# Beyond those read, this many columns are held at once on the way to a light curve.
_WORKING_COLUMNS = 4

Block = tuple[Iterable[int], list[str]]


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
