"""The package's errors and warnings.

Messages write a keyword argument in backticks, as in ```max_gap=300```; the command line
rewrites those as flags.
"""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

from astropy.utils.exceptions import AstropyUserWarning

_NOT_THE_USERS = (str(Path(__file__).parents[1]), contextlib.__file__)
_held: ContextVar[list[str] | None] = ContextVar("held warnings", default=None)


class InputError(ValueError):
    """Data or settings that cannot give a right answer."""


class InputTypeError(TypeError):
    """An argument of the wrong kind."""


class LagStatsWarning(AstropyUserWarning):
    """A result was produced, but something about it needs the user's attention."""


def warn(message: str) -> None:
    """Issue a `LagStatsWarning` that points at the user's own line of code."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_NOT_THE_USERS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LagStatsWarning, stacklevel=level)


@contextlib.contextmanager
def holding_warnings(unless: type[Exception]) -> Iterator[None]:
    """Give the warnings of an attempt at its end, unless it ends in this error."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield
    except unless:
        held.clear()
        raise
    finally:
        _held.reset(token)
        for message in held:
            warn(message)
