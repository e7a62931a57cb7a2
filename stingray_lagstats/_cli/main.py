"""The entry point: choose a command, and show its errors and warnings as plain messages."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import matplotlib

from .._common.errors import InputError, InputTypeError, LagStatsWarning
from .._start_up import INTERRUPTED, restore_interrupts
from .._version import __version__
from . import analyze, bias, demo, plan, reproduce, simulate
from .output import with_flags

_COMMANDS = {
    "analyze": analyze,
    "demo": demo,
    "bias": bias,
    "simulate": simulate,
    "plan": plan,
    "reproduce": reproduce,
}


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of all commands."""
    parser = argparse.ArgumentParser(
        prog="stingray-lagstats",
        description="Fourier time lags with the range to trust, their bias, and fits that allow "
        "for it (Epitropakis & Papadakis 2016). A positive lag means the band lags the reference.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(title="commands", dest="command", required=True)
    for name, module in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=module.__doc__,
            description=module.__doc__,
            epilog="Times are in s and frequencies in Hz, unless they have a unit, as in "
            "10ks or 2mHz.",
            # An abbreviation that works today could become ambiguous with a later flag.
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _show_warning(
    args: argparse.Namespace, shown: set[str], message: Any, *_: Any, **__: Any
) -> None:
    if str(message) not in shown:
        shown.add(str(message))
        print(f"warning: {with_flags(str(message), args)}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    args = build_parser().parse_args(argv)
    matplotlib.use("Agg")
    with warnings.catch_warnings():
        warnings.simplefilter("always", LagStatsWarning)
        warnings.showwarning = partial(_show_warning, args, set())
        try:
            restore_interrupts()
            args.run(args)
        except (InputError, InputTypeError, OSError) as error:
            print(f"error: {with_flags(str(error), args)}", file=sys.stderr)
            return 1
        except MemoryError:
            print(
                "error: Out of memory. Use a larger --dt, or fewer data at once.", file=sys.stderr
            )
            return 1
        except KeyboardInterrupt:
            return INTERRUPTED
    return 0
