"""What ``analyze --lag-energy`` does."""

import argparse
from itertools import combinations
from pathlib import Path
from typing import Any

from .._curves.curve import Curve
from .._curves.intervals import intersection, merged, total_time
from .._energy.bands import Band
from .._energy.measuring import lag_energy_spectrum
from .._errors import InputError
from .._formats.loading import preparation_from
from . import arguments
from .arguments import RECIPE_KEYWORDS, given
from .output import Writer, figure_writer, require_room, say

_OTHER_ROUTES = ("fit", "fix", "freq_range", "errors", "rebin", "rebin_log", "edges", "phase")
_ONE_FLAG_EACH = "Give each band a --band flag of its own, with all of its files."


def _are_simultaneous(first: Curve, second: Curve) -> bool:
    mine, theirs = merged(first.intervals), merged(second.intervals)
    theirs = theirs + second.frame.offset_from(first.frame)
    return total_time(intersection(mine, theirs)) > min(first.exposure, second.exposure) / 2


def _require_one_band_each(curves: list[Curve], n_stated: int | None) -> None:
    """Refuse files without a range unless they can only be different bands."""
    for first, second in combinations(curves, 2):
        are_apart = first.instrument and first.instrument.is_apart_from(second.instrument)
        if not _are_simultaneous(first, second):
            doubt = "are from different times"
        elif are_apart and n_stated != len(curves):
            doubt = "are from different detectors"
        else:
            continue
        raise InputError(
            f"{first.name} and {second.name} {doubt}, and the headers do not give every file's "
            f"energies, so nothing says which files make a band. {_ONE_FLAG_EACH}"
        )


def _energy_bands(args: argparse.Namespace, keywords: dict[str, Any]) -> list[list[Path]]:
    """Return each band's files: by flag, or within one flag by the range in their headers."""
    paths = args.band[0]
    if len(args.band) > 1 or len(paths) == 1:
        return list(args.band)
    others = (*RECIPE_KEYWORDS, "weighting", "shared_noise", "rng")
    load = preparation_from({k: v for k, v in keywords.items() if k not in others}, "analyze")[1]
    curves: list[Curve] = []
    for path in paths:
        (source,) = load(path, "band")
        if not isinstance(source, Curve):
            return [paths]
        curves.append(source)
    ranges = [energy for curve in curves if (energy := Band([curve], None).energy)]
    if len(ranges) < len(curves):
        _require_one_band_each(curves, args.energies and len(args.energies) - 1)
        return [[path] for path in paths]
    missions = {curve.instrument and curve.instrument.mission for curve in curves}
    units = {energy.unit for energy in ranges}
    if "chan" in units and len(units) * len(missions) > 1:
        raise InputError(
            "The files give their energies on different scales, and some channels cannot be "
            f"turned into keV. {_ONE_FLAG_EACH}"
        )
    return [
        [path for path, energy in zip(paths, ranges, strict=True) if energy == wanted]
        for wanted in sorted(set(ranges))
    ]


def lag_energy(args: argparse.Namespace, keywords: dict[str, Any]) -> dict[str, Writer]:
    """Measure and print the lags against energy, and return the writers of their files."""
    unused = tuple(name for name in _OTHER_ROUTES if hasattr(args, name))
    arguments.refuse_unused(args, unused, "with --lag-energy")
    if getattr(args, "method", None) == "likelihood":
        raise InputError("--lag-energy averages segments. Leave out --method.")
    exports = ["lag_energy.pha", "lag_energy.rsp"] * bool(args.xspec)
    require_room(args, ["lag_energy.ecsv", "lag_energy.png", *exports])
    if args.segment_size is None:
        raise InputError(
            "--lag-energy needs --segment-size. Run `plan` on two broad bands to choose it."
        )
    options = keywords | given(args, "energies", "lag_model", "shared_noise")
    spectrum = lag_energy_spectrum(
        _energy_bands(args, keywords),
        args.reference,
        args.segment_size,
        freq_range=args.lag_energy,
        **options,
    )
    say(args, spectrum)
    writers: dict[str, Writer] = {
        "lag_energy.ecsv": spectrum.write,
        "lag_energy.png": figure_writer(spectrum.plot()),
    }
    return writers | dict.fromkeys(exports[:1], spectrum.write)
