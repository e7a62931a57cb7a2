"""A text file as lines, a block at a time, whatever its encoding and line ends."""

import io
import math
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from charset_normalizer import from_bytes

from ..._common.errors import InputError
from ..._common.memory import require_memory
from ..opening import open_bytes

MOST_BYTES = 500_000_000
_BLOCK = 2**17
_HEAD_LINES = 3000
# What astropy holds while it reads a table.
_BYTES_PER_CELL = 150
# Any legacy code page will do for numbers. Tables look so unlike prose that none may be ruled out
# for looking messy.
_DETECTION: dict[str, Any] = {
    "cp_isolation": ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "latin_1"],
    "threshold": math.inf,
}
_NOT_ASCII = bytes(range(128, 256))
_LOOKALIKES = (("\u2212", "-"), ("\u00a0", " "), ("\u202f", " "), ("\u2009", " "), ("\ufeff", ""))

Line = tuple[int, str]


class Survey(NamedTuple):
    """An upper limit on a file's lines, and the last one if it has no line break."""

    n_lines: int
    unfinished_line: str


class TextFile:
    """A file that is read again for each pass, so that its text is never all in memory."""

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, path.name
        if path.stat().st_size > MOST_BYTES:
            raise self._too_large()
        with open_bytes(path) as raw:
            # The sample must not end within a character.
            sample = raw.read(_BLOCK).rstrip(_NOT_ASCII)
        self._encoding = from_bytes(sample, **_DETECTION)[0].encoding

    def _too_large(self) -> InputError:
        return InputError(
            f"{self.name} is over the limit of {MOST_BYTES / 1e6:.0f} MB for a text table. "
            "Split it or convert it to FITS."
        )

    def _texts(self) -> Iterator[str]:
        """Yield pieces that end where a line does."""
        with (
            open_bytes(self.path) as raw,
            io.TextIOWrapper(raw, self._encoding, errors="replace", newline="") as stream,
        ):
            while text := stream.read(_BLOCK):
                text += stream.readline(_BLOCK)
                if raw.tell() > MOST_BYTES:
                    raise self._too_large()
                is_endless = len(text) == 2 * _BLOCK and text[-1] not in "\r\n"
                if "\0" in (text := text.rstrip("\0\x1a")) or is_endless:
                    raise InputError(
                        f"{self.name} is neither FITS nor text. Give an OGIP light curve, an "
                        "event file or a text table; save a spreadsheet as CSV."
                    )
                if "\r" in text:
                    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
                if not text.isascii():
                    for odd, plain in _LOOKALIKES:
                        text = text.replace(odd, plain)
                yield text

    @cached_property
    def survey(self) -> Survey:
        """What one quick pass over the file shows."""
        n_lines, last = 1, ""
        for text in self._texts():
            n_lines, last = n_lines + text.count("\n"), text or last
        return Survey(n_lines, last.rpartition("\n")[2].strip())

    def blocks(self, first: int = 1) -> Iterator[tuple[int, list[str]]]:
        """Yield the number of a line, from `first` on, and some lines that start with it."""
        number = 1
        for text in self._texts():
            lines = text.removesuffix("\n").split("\n")
            if (skipped := max(first - number, 0)) < len(lines):
                yield number + skipped, lines[skipped:]
            number += len(lines)

    def lines(self) -> Iterator[Line]:
        """Yield each line with its number."""
        for number, lines in self.blocks():
            yield from enumerate(lines, number)

    def all_lines(self, n_columns: int) -> list[str]:
        """Return the lines that are not blank, for astropy, if it has the memory to read them."""
        need = _BYTES_PER_CELL * self.survey.n_lines * n_columns
        require_memory(need, f"Reading {self.name}", "Split it by time.")
        return [line.rstrip() for _, line in self.lines() if line.strip()]

    @cached_property
    def head(self) -> list[str]:
        """The first lines, up to a few thousand past any comments."""
        head: list[str] = []
        for _, lines in self.blocks():
            head += lines
            if sum(not line.startswith(("#", "!")) for line in head[-_HEAD_LINES:]) == _HEAD_LINES:
                break
            if len(head) > 30 * _HEAD_LINES:
                break
        return head
