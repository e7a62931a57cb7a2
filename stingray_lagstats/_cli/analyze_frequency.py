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
from .._models.cross_spectrum import ROLES, CrossSpectrumModel, total_of
from .._models.lines import as_pair
from .._models.parameters import distinct_names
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
    return likelihood_lags(arguments.band_files(args), args.reference, qpos=_qpos(args), **options)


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


def _qpos(args: argparse.Namespace) -> list[Any] | None:
    if args.qpos is None:
        return None
    named = [freq for freq in args.qpos if freq is not None]
    if named and len(named) < len(args.qpos):
        raise InputError("`qpos` takes frequencies, or else the one word none.")
    return named


def _parameters(model: Any) -> dict[str, Any]:
    """Return a model's parameters by the names that its fit gives them."""
    if not isinstance(model, CrossSpectrumModel):
        return {name: getattr(model, name) for name in model.param_names}
    found: dict[str, Any] = {}
    for number, one in enumerate(model.components):
        parts = {role: getattr(one, role) for role in ROLES}
        own = {role: getattr(part, "param_names", ()) for role, part in parts.items()}
        if as_pair(one.psd, one.reference_psd) is not None:
            own["reference_psd"] = ()
        suffix = f"_{number}" * (len(model.components) > 1)
        for role, names in own.items():
            for name, label in zip(names, distinct_names(names, role, suffix, found), strict=True):
                found[label] = getattr(parts[role], name)
    return found


def _model_to_fit(args: argparse.Namespace) -> Any:
    if args.component and args.fit is not None:
        raise InputError("Give `fit` for a lag model alone, or `component` for a sum; not both.")
    if (model := total_of(args.component) if args.component else args.fit) is None:
        arguments.refuse_unused(args, ("fix", "freq_range"), "without --fit")
    for name in args.fix or []:
        if name not in (parameters := _parameters(model)):
            raise InputError(f"`fix` takes {', '.join(parameters)}, not '{name}'.")
        parameters[name].fixed = True
    return model


def lag_frequency(args: argparse.Namespace, keywords: dict[str, Any]) -> dict[str, Writer]:
    """Measure and print the lags and any fit, and return the writers of their files."""
    arguments.refuse_unused(args, ("energies",), "without --lag-energy")
    model = _model_to_fit(args)
    names = ["lags.ecsv", "lags.png", *["fit.ecsv", "fit.png"] * (model is not None)]
    require_room(args, names + ["lags.pha", "lags.rsp", "lags_flx2xsp.txt"] * bool(args.xspec))
    lags = _measured(args, keywords)
    options = {"freq_range": args.freq_range}
    if isinstance(lags, LagSpectrum):
        options["qpos"] = _qpos(args)
        if model is None:
            arguments.refuse_unused(args, ("qpos",), "on segments without --fit")
    fit = None if model is None else lags.fit(model, **options)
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
