"""Light curves and events in astropy's ECSV."""

from dataclasses import replace

from astropy.io import ascii as astropy_ascii

from ..._common.errors import InputError, warn
from ..tables.from_astropy import in_memory, parsing
from ..tables.table import Table
from .body import TextBody
from .cells import DecimalMarks, split
from .file import TextFile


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
