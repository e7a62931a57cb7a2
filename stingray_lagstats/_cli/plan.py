"""Compare segment lengths for light curves or for a model, and recommend one."""

import argparse

from .._common.errors import InputError
from .._planning.plan import plan_segments
from . import arguments, values
from .arguments import DATA_KEYWORDS, RECIPE_KEYWORDS, given, one_or_pair
from .output import figure_writer, require_room, say, table_writer, write_all

_MODEL_FLAGS = ("psd", "reference_psd", "coherence", "component", "snr", "mean_rate", "exposure")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    arguments.add_data(parser, required=False)
    group = arguments.add_model(parser)
    group.description = (
        "Without data these describe an observation to come. With data, only --lag applies."
    )
    arguments.add_mean_rate(group, ", in place of --snr")
    group.add_argument(
        "--exposure",
        type=values.quantity,
        nargs="+",
        metavar="TIME",
        help="of each unbroken observation",
    )
    group = arguments.add_recipe(parser, dt_required=False)
    group.add_argument(
        "--segment-sizes",
        type=values.quantity,
        nargs="+",
        metavar="TIME",
        help="the candidates (default: round numbers)",
    )
    arguments.add_output(parser)


def run(args: argparse.Namespace) -> None:
    """Plan, print and write."""
    require_room(args, ["plan.ecsv", "plan.png"])
    keywords = given(args, *RECIPE_KEYWORDS, "segment_sizes")
    if (args.band is None) != (args.reference is None):
        raise InputError("Give both --band and --reference, or neither.")
    if args.band:
        arguments.refuse_unused(args, _MODEL_FLAGS, "with data")
        keywords |= given(args, *DATA_KEYWORDS)
        plan = plan_segments(
            arguments.band_files(args),
            args.reference,
            lag_model=args.lag,
            rng=args.seed,
            **keywords,
        )
    elif not given(args, "lag", "component"):
        raise InputError(
            "Give --band and --reference, or a model with --lag, --exposure and --mean-rate."
        )
    else:
        arguments.refuse_unused(args, DATA_KEYWORDS, "without data")
        noise = {name: one_or_pair(getattr(args, name)) for name in ("mean_rate", "snr")}
        plan = plan_segments(
            arguments.model_from(args), exposure=args.exposure, **noise, **keywords
        )
    say(args, plan)
    write_all(
        args, {"plan.ecsv": table_writer(plan.to_table()), "plan.png": figure_writer(plan.plot())}
    )
