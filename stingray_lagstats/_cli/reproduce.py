"""Rerun the paper's simulations, draw its figures and test its claims."""

import argparse

from ..reproduce import FIGURES, reproduce_paper
from . import arguments
from .output import figure_writer, require_room, say, table_writer, write_all


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument(
        "--quick", action="store_true", help="a twentieth of the paper's sample sizes"
    )
    parser.add_argument(
        "--n-jobs", type=int, default=-1, metavar="N", help="number of workers (default: all cores)"
    )
    arguments.add_seed(parser, 0, "the simulations")
    arguments.add_output(parser)


def run(args: argparse.Namespace) -> None:
    """Simulate, print and write."""
    require_room(args, ["claims.ecsv", "claims.txt", *(f"{name}.png" for name in FIGURES)])
    result = reproduce_paper(quick=args.quick, n_jobs=args.n_jobs, rng=args.seed, progress=True)
    say(args, result)
    writers = {
        "claims.ecsv": table_writer(result.to_table()),
        "claims.txt": lambda path: path.write_text(f"{result}\n", "utf-8"),
    }
    write_all(args, writers | {f"{name}.png": figure_writer(result.plot(name)) for name in FIGURES})
