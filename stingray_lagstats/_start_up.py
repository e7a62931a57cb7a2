"""Ctrl-C while the command is still importing its libraries, which takes seconds."""

import os
import signal
import sys
import threading
from pathlib import Path
from typing import Any

INTERRUPTED = 130


def _leave(*_: Any) -> None:
    # An exception in the middle of a library's import can turn into any other error.
    os._exit(INTERRUPTED)


def _is_command() -> bool:
    """Tell the command line from a program that imports the package."""
    program = (sys.argv or [""])[0]
    if program != "-m":
        return Path(program).stem == "stingray-lagstats"
    # While Python looks for the module, only the original arguments name it.
    module = sys.orig_argv[-len(sys.argv)]
    return module.removeprefix("-m") == __package__


def restore_interrupts() -> None:
    """Let Ctrl-C raise KeyboardInterrupt again, so that unfinished files are cleared away."""
    if signal.getsignal(signal.SIGINT) is _leave:
        signal.signal(signal.SIGINT, signal.default_int_handler)


if (
    _is_command()
    and threading.current_thread() is threading.main_thread()
    and signal.getsignal(signal.SIGINT) is signal.default_int_handler
):
    signal.signal(signal.SIGINT, _leave)
