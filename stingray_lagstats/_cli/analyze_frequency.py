"""``analyze`` against frequency, by segments or by the likelihood."""

import argparse
from dataclasses import replace
from functools import partial
from typing import Any

from .._curves.curve import UnevenSamplingError
from .._errors import InputError
from .._inference.result import CONVERGED
from .._likelihood.measuring import likelihood_lags
from .._likelihood.result import LikelihoodLags
from .._planning.plan import plan_segments
from .._spectrum.measuring import lag_spectrum
from .._spectrum.result import LagSpectrum
from . import arguments
from .arguments import given
from .output import Writer, figure_writer, require_room, say, table_writer

_OF_SEGMENTS = (
    "segment_size",
    "rebin",
    "rebin_log",
    "errors",
    "taper",
    "overlap",
    "max_gap",
    "partial_bins",
    "weighting",
    "lag_model",
)
_OF_LIKELIHOOD = ("edges", "block_size")


def _by_segments(args: argparse.Namespace, keywords: dict[str, Any]) -> LagSpectrum:
    arguments.refuse_unused(args, _OF_LIKELIHOOD, "on segments")
    band, size = arguments.band_files(args), args.segment_size
    if size is None:
        plan = plan_segments(band, args.reference, **keywords, **given(args, "shared_noise"))
        say(args, f"Chose the segment length: {plan.reason} Run `plan` to compare others.")
        size = plan.segment_size
    lags = lag_spectrum(
        band, args.reference, size, **keywords, **given(args, "errors", "shared_noise")
    )
    if args.rebin is not None:
        lags = lags.rebin(f=args.rebin)
    return lags if args.rebin_log is None else lags.rebin_log(args.rebin_log)


def _by_likelihood(args: argparse.Namespace, keywords: dict[str, Any]) -> LikelihoodLags:
    arguments.refuse_unused(args, _OF_SEGMENTS, "on the likelihood, which needs no segments")
    options = {name: value for name, value in keywords.items() if name != "rng"}
    options |= given(args, *_OF_LIKELIHOOD, "shared_noise")
    return likelihood_lags(arguments.band_files(args), args.reference, **options)


def _measured(args: argparse.Namespace, keywords: dict[str, Any]) -> LagSpectrum | LikelihoodLags:
    is_free = args.method == "auto" and not given(args, *_OF_SEGMENTS)
    if args.method == "likelihood" or (is_free and given(args, *_OF_LIKELIHOOD)):
        return _by_likelihood(args, keywords)
    try:
        return _by_segments(args, keywords)
    except UnevenSamplingError:
        if not is_free:
            raise
    say(args, "The data are not evenly sampled, so the lags come from the likelihood.")
    return _by_likelihood(args, keywords)


def _model_to_fit(args: argparse.Namespace) -> Any:
    if args.fit is None:
        arguments.refuse_unused(args, ("fix", "freq_range"), "without --fit")
    for name in args.fix or []:
        if name not in args.fit.param_names:
            raise InputError(f"`fix` takes {', '.join(args.fit.param_names)}, not '{name}'.")
        getattr(args.fit, name).fixed = True
    return args.fit


def lag_frequency(args: argparse.Namespace, keywords: dict[str, Any]) -> dict[str, Writer]:
    """Measure and print the lags and any fit, and return the writers of their files."""
    arguments.refuse_unused(args, ("energies",), "without --lag-energy")
    model = _model_to_fit(args)
    names = ["lags.ecsv", "lags.png", *["fit.ecsv", "fit.png"] * (model is not None)]
    require_room(args, names + ["lags.pha", "lags.rsp", "lags_flx2xsp.txt"] * bool(args.xspec))
    lags = _measured(args, keywords)
    fit = None if model is None else lags.fit(model, freq_range=args.freq_range)
    writers: dict[str, Writer] = {
        "lags.ecsv": lags.write,
        "lags.png": figure_writer(lags.plot(phase=bool(args.phase))),
    }
    if isinstance(lags, LagSpectrum):
        say(args, lags.summary(), lags.check(args.lag_model))
        if args.xspec:
            writers["lags_flx2xsp.txt"] = partial(lags.write, format="flx2xsp")
    else:
        say(args, lags.summary(), lags.check())
    if args.xspec:
        writers["lags.pha"] = lags.write
    if fit:
        # Any concern was printed as a warning.
        say(args, fit if fit.message == CONVERGED else replace(fit, message="See the warning."))
        writers |= {"fit.ecsv": table_writer(fit.to_table()), "fit.png": figure_writer(fit.plot())}
    return writers
