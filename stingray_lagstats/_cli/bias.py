"""Predict the bias of a model's lags for given bins and segments."""

import argparse

from .._bias.prediction import expected_bias
from . import arguments, values
from .output import figure_writer, require_room, say, table_writer, write_all


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    arguments.add_model(parser)
    group = arguments.add_recipe(parser, dt_required=True)
    group.add_argument(
        "--segment-size",
        type=values.quantity,
        required=True,
        metavar="TIME",
        help="segment duration",
    )
    group.add_argument("--smoothing", type=float, metavar="N", help="merge this many frequencies")
    group.add_argument(
        "-m", "--m", type=int, metavar="N", help="number of segments; adds ν_crit and the scatter"
    )
    arguments.add_output(parser)


def run(args: argparse.Namespace) -> None:
    """Predict, print and write."""
    require_room(args, ["bias.ecsv", "bias.png"])
    keywords = arguments.given(args, *arguments.RECIPE_KEYWORDS, "segment_size", "smoothing", "m")
    bias = expected_bias(
        arguments.model_from(args), snr=arguments.one_or_pair(args.snr), **keywords
    )
    say(args, bias)
    write_all(
        args, {"bias.ecsv": table_writer(bias.to_table()), "bias.png": figure_writer(bias.plot())}
    )
