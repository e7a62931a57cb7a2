"""Measure lags from light curves or events, and say which to trust."""

import argparse
from typing import Any

from joblib import parallel_config

from .._common.units import to_workers
from .._regression.folding import GAINS
from .._splitting.choosing import SPLITS
from . import arguments, values
from .analyze_energy import OF_TRANSFER_FIT, lag_energy, transfer
from .analyze_frequency import lag_frequency
from .arguments import DATA_KEYWORDS, RECIPE_KEYWORDS, given
from .output import OF_SPLIT, require_room, write_all


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    arguments.add_data(parser, required=True)
    arguments.add_method(parser)
    group = arguments.add_recipe(parser, dt_required=False)
    group.add_argument(
        "--segment-size",
        type=values.quantity,
        metavar="TIME",
        help="default: what `plan` recommends, if segments suit the data",
    )
    merging = group.add_mutually_exclusive_group()
    merging.add_argument("--rebin", type=float, metavar="N", help="merge this many frequencies")
    merging.add_argument(
        "--rebin-log", type=float, metavar="F", help="merge into bins that grow by this share"
    )
    group.add_argument(
        "--errors",
        choices=("analytic", "jackknife"),
        help="Eq. 22 (default), or the scatter between segments",
    )

    group.add_argument(
        "--block-size",
        type=values.quantity,
        metavar="TIME",
        help="greatest length of the likelihood's blocks",
    )

    group.add_argument(
        "--n-jobs",
        type=int,
        metavar="N",
        help="workers that share the likelihood's blocks and bands; -1 is all cores (default: 1)",
    )

    group = parser.add_argument_group("further results")
    add = group.add_argument
    span: dict[str, Any] = {"nargs": 2, "type": values.quantity, "metavar": ("LOW", "HIGH")}
    add(
        "--fit",
        type=values.lag_model_or_law,
        metavar="MODEL",
        help=f"fit this lag: {values.LAG_HELP}; with --lag-energy, loglinear or disc; with "
        "--transfer-function also hard_lag, reverberation or disc, but not loglinear",
    )
    arguments.add_component(
        group, "in place of --fit, fit a sum to the powers and the cross spectrum"
    )
    add(
        "--qpos",
        nargs="+",
        type=values.frequency_or_none,
        metavar="FREQ",
        help="rough frequencies of the QPOs, or none (default: find them)",
    )
    add("--fix", nargs="+", metavar="NAME", help="parameters that the fit holds at their values")
    add("--freq-range", help="where the fitted model holds", **span)
    add(
        "--lag-model",
        type=values.lag_model,
        metavar="MODEL",
        help="predict the bias for this lag (default: a curve through the measured phases)",
    )
    add(
        "--xspec",
        action="store_const",
        const=True,
        help="also write a spectrum and response for XSPEC, and from segments text for flx2xsp",
    )
    add("--split", choices=SPLITS, help="also measure the lags in parts, and test if those agree")
    add("--parts", type=int, metavar="N", help="the number of parts by time or flux (default: 2)")
    add(
        "--lag-energy",
        help="instead measure lag against energy or wavelength over these frequencies; each "
        "--band flag is a band, or with one flag each energy range among its files",
        **span,
    )
    add(
        "--transfer-function",
        action="store_const",
        const=True,
        help="instead measure every band in every bin of --edges, with bands as for --lag-energy",
    )
    add(
        "--energies",
        nargs="+",
        type=values.quantity,
        metavar="EDGE",
        help="the bands' edges, with either of those flags: keV, or channels as in 50chan",
    )
    add(
        "--wavelengths",
        nargs="+",
        type=values.quantity,
        metavar="WAVELENGTH",
        help="in place of --energies, one for each band: Å, or with a unit as in 440nm",
    )
    add(
        "--reference-wavelength",
        type=values.quantity,
        metavar="WAVELENGTH",
        help="the reference's, at which --fit disc has no lag",
    )

    add = parser.add_argument_group("a fit with --transfer-function").add_argument
    add(
        "--start",
        nargs="+",
        type=values.named_value,
        metavar="NAME=VALUE",
        help="starting values, or with --fix the values to hold, as in width=0.8 or norm=2d",
    )
    add("--free", nargs="+", metavar="NAME", help="parameters to fit that the model holds")
    add(
        "--gain",
        choices=GAINS,
        help="free: only phases count (default); band or model: the amplitudes' shapes count too",
    )
    add(
        "--response",
        type=values.response,
        metavar="SHAPE",
        help="the disc's: lognormal (default), tophat, or a file of times and responses",
    )
    add("--draws", type=int, metavar="N", help="also write so many draws from the posterior")
    arguments.add_output(parser)


def run(args: argparse.Namespace) -> None:
    """Measure, print and write."""
    keywords = given(args, *DATA_KEYWORDS, *RECIPE_KEYWORDS) | {"rng": args.seed}
    if not args.transfer_function:
        arguments.refuse_unused(args, OF_TRANSFER_FIT, "without --transfer-function")
    if args.split is None:
        arguments.refuse_unused(args, ("parts",), "without --split")
    else:
        require_room(args, OF_SPLIT)
    with parallel_config(n_jobs=to_workers(args.n_jobs)):
        route = lag_frequency if args.lag_energy is None else lag_energy
        write_all(args, (transfer if args.transfer_function else route)(args, keywords))
