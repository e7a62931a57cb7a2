"""The machine-readable tables of the AAS journals and the CDS."""

import re
from dataclasses import replace

from astropy.io import ascii as astropy_ascii

from ..tables.from_astropy import in_memory, parsing
from ..tables.table import Table, parse_label
from ..time_units import parse_date
from .file import TextFile

_SPELLED_OUT = re.compile(r"((?:(?:heliocentric|barycentric|modified)\s+)*)julian\s+(?:date|day)s?")
_OFFSET = re.compile(r"(?:-|minus)\s*(\d{5,7}(?:\.\d+)?)")
_SCALE = re.compile(r"\b(tdb|tt|utc)\b")
_USUAL_COLUMNS = 10


def is_mrt(file: TextFile) -> bool:
    """Tell such a table by the heading of its list of columns."""
    return any(line.lower().startswith("byte-by-byte description") for line in file.head)


def _date_label(label: str, description: str) -> str:
    """Return a date's label with the kind, scale and offset that only its description gives."""
    text, name = description.lower(), parse_label(label)[0]
    if parse_date(name) and not re.search(r"\d", name):
        kind = label.partition(" ")[0]
    elif name in ("time", "date", "t", "epoch") and (found := _SPELLED_OUT.search(text)):
        initials = sorted(word[0] for word in found[1].split())
        kind = f"{''.join(initials)}jd".upper()
    else:
        return label
    scale, offset = _SCALE.search(text), _OFFSET.search(text)
    kind += f"_{scale[1].upper()}" if scale and scale[1] not in name else ""
    # "MJD (JD - 2400000.5)" defines the date, and takes nothing off it.
    is_offset = offset and not ("mjd" in kind.lower() and float(offset[1]) > 2e6)
    date = f"{kind}-{offset[1]}" if offset and is_offset else kind
    return label if date == label.partition(" ")[0] else f"{label.partition(' ')[0]} ({date})"


def read_mrt(file: TextFile) -> Table:
    """Read the table with astropy."""
    lines = file.all_lines(_USUAL_COLUMNS)
    with parsing(file.name, "as a machine-readable table"):
        found = astropy_ascii.read(lines, format="mrt", guess=False)
    table = in_memory(found, file.name)
    described = zip(table.headers[0], found.itercols(), strict=True)
    labels = [_date_label(label, column.description or "") for label, column in described]
    return replace(table, headers=[labels])
