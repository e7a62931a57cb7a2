"""The package's errors and warnings.

Messages write a keyword argument in backticks, as in ```max_gap=300```; the command line
rewrites those as flags.
"""

import sys
import warnings
from pathlib import Path
from types import FrameType

from astropy.utils.exceptions import AstropyUserWarning

_PACKAGE = str(Path(__file__).parent)


class InputError(ValueError):
    """Data or settings that cannot give a right answer."""


class InputTypeError(TypeError):
    """An argument of the wrong kind."""


class LagStatsWarning(AstropyUserWarning):
    """A result was produced, but something about it needs the user's attention."""


def warn(message: str) -> None:
    """Issue a `LagStatsWarning` that points at the user's own line of code."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LagStatsWarning, stacklevel=level)
