"""The list of inputs that makes one band."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from .._common.errors import InputError
from .._curves.remarks import Remark
from .tables.selection import NothingSelectedError


def load_each(items: list[Any], role: str, load: Callable[[Any, str], Any]) -> list[Any]:
    """Return what `load` makes of each item and its name, less files with no selected row."""
    if not items:
        raise InputError(f"The list given as the {role} is empty. Check the file pattern.")
    sources, refusals = [], []
    for index, item in enumerate(items):
        try:
            sources.append(load(item, f"{role}[{index}]"))
        except NothingSelectedError as error:
            refusals.append(error)
    if not sources:
        raise refusals[0]
    if refusals:
        remark = Remark("Left out by `select`", f"{len(refusals)} whole file(s) of the {role}")
        sources[0] = replace(sources[0], remarks=(*sources[0].remarks, remark))
    return sources


def several_filters(sources: list[Any], role: str) -> str | None:
    """Return the message for a band whose files name different filters, if they do."""
    filters = sorted({name for source in sources if (name := getattr(source, "filter", None))})
    if len(filters) < 2:
        return None
    return (
        f"The files of the {role} are in several filters: {', '.join(filters)}. Give those of "
        f"one, or choose it with `select={ {'filter': filters[0]} }`."
    )
