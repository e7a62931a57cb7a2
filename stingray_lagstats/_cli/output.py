"""What a command prints and writes."""

import argparse
import contextlib
import os
import re
import shlex
from collections.abc import Callable, Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import pyplot as plt

from .._common.errors import InputError
from .._common.safe_writing import atomic_outputs, require_free
from .._inference.result import CONVERGED

Writer = Callable[[Path], Any]
_RENAMED = {"f": "rebin", "rng": "seed", "lag_model": "lag", "segment_size": "segment_sizes"}
_RENAMED |= {"fixed": "fix", "n_draws": "draws", "model": "fit", "n": "parts"}
OF_SPLIT = ("split.ecsv", "split.png")
_FURTHER = ("fit.ecsv", "fit.png", "posterior.ecsv", *OF_SPLIT)
# The files that show, export, fit or split each table of lags.
_COMPANIONS = {
    "lags.ecsv": ("lags.png", "lags.pha", "lags.rsp", "lags_flx2xsp.txt", *_FURTHER),
    "lag_energy.ecsv": ("lag_energy.png", "lag_energy.pha", "lag_energy.rsp", *_FURTHER),
    "transfer.fits": ("transfer.png", *_FURTHER),
    "likelihood.ecsv": ("demo.png",),
}


def _flag_of(keyword: str, args: argparse.Namespace) -> str:
    """Return the name of the flag that was passed on as this keyword."""
    if keyword == "freq_range" and getattr(args, "lag_energy", None) is not None:
        return "lag_energy"
    if keyword == "f" and getattr(args, "rebin_log", None) is not None:
        return "rebin_log"
    return keyword if hasattr(args, keyword) else _RENAMED.get(keyword, keyword)


def with_flags(text: str, args: argparse.Namespace) -> str:
    """Rewrite the keywords that a message puts in backticks as this command's flags."""

    def as_flag(match: re.Match[str]) -> str:
        name, value = match[1], (match[2] or "").strip("'")
        name = _flag_of(name, args)
        if not hasattr(args, name):
            return match[0]
        if name == "select":
            value = re.sub(
                r"\{'?(.*?)'?: '(.*)'\}",
                lambda pair: shlex.quote(f"{pair[1]}={pair[2]}"),
                match[2] or "",
            )
        if name == "gti":
            # A flag takes plain numbers, and one with a sign and an exponent would pass for a flag.
            value = " ".join(f"{float(time):.15g}" for time in re.findall(r"[-\d.e]+", value))
        flag = ("--no-" if value == "False" else "--") + name.replace("_", "-")
        return flag if value in ("", "True", "False") else f"{flag} {value}"

    text = re.sub(r"`(\w+)(?:=([^`]*))?`", as_flag, text)
    if hasattr(args, "split"):
        text = re.sub(r"\bsplit\('(\w+)',\s+(\d+)\)", r"--split \1 --parts \2", text)
        text = re.sub(r"\bsplit\('(\w+)'\)", r"--split \1", text)
    return re.sub(r"\bfit\(\)", "--fit", text) if hasattr(args, "fit") else text


def say(args: argparse.Namespace, *paragraphs: Any) -> None:
    """Print paragraphs, each followed by an empty line."""
    for paragraph in paragraphs:
        print(with_flags(str(paragraph), args), end="\n\n")


def table_writer(table: Any) -> Writer:
    """Return a function that writes a table as ECSV."""
    return lambda path: table.write(path, format="ascii.ecsv")


def figure_writer(axes: Any) -> Writer:
    """Return a function that saves and closes the figure that holds some axes."""
    figure = np.ravel(axes)[0].figure
    plt.close(figure)
    return lambda path: figure.savefig(path, dpi=200)


def fit_writers(args: argparse.Namespace, fit: Any, **of_plot: Any) -> dict[str, Writer]:
    """Print a fit, if there is one, and return the writers of its files."""
    if fit is None:
        return {}
    # Any concern was printed as a warning.
    say(args, fit if fit.message == CONVERGED else replace(fit, message="See the warning."))
    figure = figure_writer(fit.plot(**of_plot))
    return {"fit.ecsv": table_writer(fit.to_table()), "fit.png": figure}


def split_writers(args: argparse.Namespace, result: Any, **of_plot: Any) -> dict[str, Writer]:
    """Make and print any split that was asked for, and return the writers of its files."""
    if args.split is None:
        return {}
    split = result.split(args.split, args.parts)
    say(args, split.summary())
    writers = table_writer(split.to_table()), figure_writer(split.plot(**of_plot))
    return dict(zip(OF_SPLIT, writers, strict=True))


def require_room(args: argparse.Namespace, names: Iterable[str]) -> None:
    """Refuse, before any work is done, outputs that could not be written."""
    nearest = next(path for path in (args.output, *args.output.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file. Give a folder to -o.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"You may not write in the folder {nearest}. Give another to -o.")
    for name in names:
        require_free(args.output / name, args.overwrite)


def _clear_earlier_run(args: argparse.Namespace, written: Collection[str]) -> None:
    """Remove the companions of the tables that were replaced, and name any other earlier result."""
    stale = {name for table in written for name in _COMPANIONS.get(table, ()) if args.overwrite}
    known = {*_COMPANIONS}.union(*_COMPANIONS.values())
    earlier = [name for name in sorted(known - {*written}) if (args.output / name).is_file()]
    if removed := [name for name in earlier if name in stale]:
        for name in removed:
            (args.output / name).unlink()
        print(f"Removed {', '.join(removed)}, which an earlier run had left.")
    if kept := [name for name in earlier if name not in stale]:
        print(f"An earlier run's {', '.join(kept)} in {args.output} were left as they are.")


def write_all(args: argparse.Namespace, writers: dict[str, Writer]) -> None:
    """Write all the files or none, and say where they are."""
    new = [folder for folder in (args.output, *args.output.parents) if not folder.exists()]
    args.output.mkdir(parents=True, exist_ok=True)
    try:
        with atomic_outputs(args.output, args.overwrite) as scratch:
            for name, writer in writers.items():
                writer(scratch / name)
            # A writer may add a companion to its own file.
            names = dict.fromkeys([*writers, *sorted(path.name for path in scratch.iterdir())])
    except BaseException:
        with contextlib.suppress(OSError):
            for folder in new:
                folder.rmdir()
        raise
    print(f"Wrote {', '.join(str(args.output / name) for name in names)}")
    if names.keys() & _COMPANIONS:
        _clear_earlier_run(args, names)
