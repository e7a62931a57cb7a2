"""Simulate a band and a reference, and write them as OGIP light curves."""

import argparse
import secrets
from functools import partial

from .._common.errors import InputError
from .._common.units import SIGN_CONVENTION, format_time, to_seconds
from .._formats.fits.writer import write_ogip
from .._simulation.lightcurves import simulate_pair
from . import arguments, values
from .output import Writer, require_room, say, write_all

_NAMES = ("band.lc", "reference.lc")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    group = arguments.add_model(parser)
    arguments.add_mean_rate(group, " (default: 1)")
    group.add_argument("--poisson", action="store_true", help="Poisson counts in place of --snr")
    group.add_argument(
        "--lognormal", action="store_true", help="the model describes the logarithm of the flux"
    )
    arguments.add_seed(group, None, "the simulation")
    group = arguments.add_sampling(parser, dt_required=True)
    group.add_argument(
        "--duration",
        type=values.quantity,
        required=True,
        metavar="TIME",
        help="length of the curves",
    )
    group.add_argument(
        "--start", type=values.quantity, metavar="TIME", help="their first time (default: 0)"
    )
    group.add_argument(
        "--gti",
        type=values.quantity,
        nargs="+",
        metavar="TIME",
        help="start and stop of each good interval",
    )
    arguments.add_output(parser)


def run(args: argparse.Namespace) -> None:
    """Simulate, print and write."""
    require_room(args, _NAMES)
    model, seed = (
        arguments.model_from(args),
        secrets.randbits(32) if args.seed is None else args.seed,
    )
    edges = [to_seconds(edge, "gti", allow_zero=True) for edge in args.gti or []]
    if len(edges) % 2:
        raise InputError(
            f"`gti` takes a start and a stop for each interval, not {len(edges)} times."
        )
    pair = simulate_pair(
        model,
        mean_rate=arguments.one_or_pair(args.mean_rate or [1.0]),
        snr=arguments.one_or_pair(args.snr),
        gti=list(zip(edges[::2], edges[1::2], strict=True)) or None,
        rng=seed,
        **arguments.given(
            args, *arguments.SAMPLING_KEYWORDS, "duration", "start", "poisson", "lognormal"
        ),
    )
    history = f"{model!r}, seed {seed}. {SIGN_CONVENTION}"
    say(args, f"Simulated {pair[0].n} bins of {format_time(pair[0].dt)} from {history}")
    writers: dict[str, Writer] = {
        name: partial(
            write_ogip,
            time=lc.time,
            rate=lc.countrate,
            error=lc.countrate_err,
            dt=lc.dt,
            gti=lc.gti,
            history=history,
        )
        for name, lc in zip(_NAMES, pair, strict=True)
    }
    write_all(args, writers)
