"""``analyze`` against frequency, by segments or by the likelihood."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import astropy.units as u

from .._checks.guidelines import segment_faults
from .._common.errors import InputError
from .._common.units import format_time, to_range
from .._curves.curve import UnevenSamplingError
from .._curves.dataset import UnbinnedEventsError
from .._energy.fitting import LAWS
from .._inputs.reading import exposure_and_frame
from .._inputs.time_bins import MOST_POINTS, step_for_range
from .._likelihood import storage
from .._likelihood.measuring import likelihood_lags
from .._likelihood.result import LikelihoodLags
from .._models.cross_spectrum import ROLES, CrossSpectrumModel, total_of
from .._models.parameters import as_pair, distinct_names
from .._planning.comparison import NoSegmentsError
from .._planning.plan import plan_segments
from .._spectrum.measuring import lag_spectrum
from .._spectrum.result import LagSpectrum
from .._spectrum.storage import FORMAT as SEGMENTS_FORMAT
from . import arguments
from .arguments import given
from .output import Writer, figure_writer, fit_writers, require_room, say, split_writers

_OF_LIKELIHOOD = ("edges", "block_size")


class _Measured(NamedTuple):
    """The lags to report, and the segments' if there are any, which may be the same."""

    lags: LagSpectrum | LikelihoodLags
    segments: LagSpectrum | None = None


def _planned(args: argparse.Namespace, keywords: dict[str, Any]) -> tuple[LagSpectrum, list[str]]:
    """Return the lags from segments, and what was chosen for them."""
    band, size, chosen = arguments.band_files(args), args.segment_size, []
    options = keywords | given(args, "shared_noise")
    try:
        if size is None:
            plan = plan_segments(band, args.reference, **options)
            chosen = [f"Chose the segment length: {plan.reason} Run `plan` to compare others."]
            size = plan.segment_size
        return lag_spectrum(band, args.reference, size, **options, **given(args, "errors")), chosen
    except UnbinnedEventsError as error:
        if args.freq_range is None:
            raise
        highest = to_range(args.freq_range, u.Hz, "freq_range")[1]
        dt = step_for_range(highest, *exposure_and_frame(error.lists))
    lags, chosen = _planned(args, keywords | {"dt": dt})
    return lags, [f"Chose time bins of {format_time(dt)} for `freq_range`.", *chosen]


def _by_segments(args: argparse.Namespace, keywords: dict[str, Any]) -> LagSpectrum:
    arguments.refuse_unused(args, _OF_LIKELIHOOD, "on segments")
    lags, chosen = _planned(args, keywords)
    say(args, *chosen)
    if args.rebin is not None:
        lags = lags.rebin(f=args.rebin)
    return lags if args.rebin_log is None else lags.rebin_log(args.rebin_log)


def _by_likelihood(args: argparse.Namespace, keywords: dict[str, Any]) -> LikelihoodLags:
    arguments.refuse_unused(
        args, arguments.OF_SEGMENTS, "on the likelihood, which needs no segments"
    )
    options = {name: value for name, value in keywords.items() if name != "rng"}
    options |= given(args, *_OF_LIKELIHOOD, "shared_noise")
    return likelihood_lags(
        arguments.band_files(args), args.reference, qpos=arguments.named_qpos(args), **options
    )


def _against_segments(lags: LagSpectrum) -> str:
    """Return why the likelihood suits the data better; nothing if segments do."""
    highest = lags.freq[lags.reliable].max(initial=0)
    # The likelihood would bin away the faster of the variations that segments show.
    is_too_fast = 4 * highest * (lags.provenance.exposure or 0) > MOST_POINTS
    return "" if is_too_fast else segment_faults(lags._estimate)


def _unless_likelihood(
    args: argparse.Namespace, keywords: dict[str, Any], lags: LagSpectrum, chosen: list[str]
) -> _Measured:
    """Keep the lags from segments, unless the likelihood suits the data better and takes them."""
    why = f"the data are evenly sampled, and hold {lags.n_segments} of them."
    faults = _against_segments(lags)
    if not faults and args.qpos is not None and args.fit is None and not args.component:
        faults = "Segments would use `qpos` only in a fit."
    if faults:
        try:
            binned = _by_likelihood(args, keywords)
        except InputError as error:
            why = f"the likelihood does not take these data: {error}"
        else:
            say(
                args,
                f"Chose the likelihood. {faults} To use segments, give `method='segments'`. "
                "Their spectrum is in lags.ecsv too, for LagSpectrum.read.",
            )
            return _Measured(binned, lags)
    say(args, f"Chose segments, since {why}", *chosen)
    return _Measured(lags, lags)


def _by_best_route(args: argparse.Namespace, keywords: dict[str, Any]) -> _Measured:
    """Take segments where they serve, and otherwise the likelihood, and say why."""
    try:
        planned = _planned(args, keywords)
    except UnevenSamplingError:
        reason = "The data are not evenly sampled."
    except NoSegmentsError:
        reason = "The unbroken stretches are too short for segments."
    except UnbinnedEventsError:
        reason = "It bins the events itself; for fast variations, give `dt` or `freq_range`."
    else:
        return _unless_likelihood(args, keywords, *planned)
    say(args, f"Chose the likelihood. {reason}")
    return _Measured(_by_likelihood(args, keywords))


def _measured(args: argparse.Namespace, keywords: dict[str, Any]) -> _Measured:
    is_free = args.method == "auto" and not given(args, *arguments.OF_SEGMENTS)
    if args.method == "likelihood" or (is_free and given(args, *_OF_LIKELIHOOD)):
        return _Measured(_by_likelihood(args, keywords))
    if is_free:
        return _by_best_route(args, keywords)
    lags = _by_segments(args, keywords)
    return _Measured(lags, lags)


def _write_both(lags: LikelihoodLags, segments: LagSpectrum, path: Path) -> None:
    """Write one file that the `read` of either class opens."""
    segments.write(path)
    storage.write(lags._found, path, "ecsv", True, **SEGMENTS_FORMAT.enclosed(path))


def _exports(args: argparse.Namespace, measured: _Measured) -> dict[str, Writer]:
    """Return the writers of the files for XSPEC."""
    lags, segments = measured
    writers: dict[str, Writer] = {}
    if segments is not None and (segments is lags or segments.reliable.any()):
        writers["lags_flx2xsp.txt"] = partial(segments.write, format="flx2xsp")
        if segments is not lags:
            say(args, "lags.pha has the likelihood's lags, and lags_flx2xsp.txt the segments'.")
    return writers | {"lags.pha": lags.write}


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
        arguments.refuse_unused(args, ("fix", "freq_range", "tied", "noise"), "without --fit")
    if len(dict(args.tied or ())) < len(args.tied or ()):
        raise InputError("`tied` has two ties for one parameter. Keep one.")
    for name in args.fix or []:
        if name not in (parameters := _parameters(model)):
            raise InputError(f"`fix` takes {', '.join(parameters)}, not '{name}'.")
        parameters[name].fixed = True
    return model


def lag_frequency(args: argparse.Namespace, keywords: dict[str, Any]) -> dict[str, Writer]:
    """Measure and print the lags and any fit, and return the writers of their files."""
    arguments.refuse_unused(
        args, arguments.BAND_LABELS, "without --lag-energy or --transfer-function"
    )
    if isinstance(args.fit, str):
        raise InputError(
            f"`fit={args.fit}` is a law of energy or wavelength, and needs "
            + ("`lag_energy`." if args.fit in LAWS else "`transfer_function`.")
        )
    model = _model_to_fit(args)
    names = ["lags.ecsv", "lags.png", *["fit.ecsv", "fit.png"] * (model is not None)]
    require_room(args, names + ["lags.pha", "lags.rsp", "lags_flx2xsp.txt"] * bool(args.xspec))
    lags, segments = measured = _measured(args, keywords)
    options = given(args, "freq_range", "noise")
    options["tied"] = dict(args.tied or ())
    if isinstance(lags, LagSpectrum):
        options["qpos"] = arguments.named_qpos(args)
        if model is None:
            arguments.refuse_unused(args, ("qpos",), "on segments without --fit")
    fit = None if model is None else lags.fit(model, **options)
    writers: dict[str, Writer] = {
        "lags.ecsv": lags.write,
        "lags.png": figure_writer(lags.plot(phase=bool(args.phase))),
    }
    if isinstance(lags, LagSpectrum):
        say(args, lags.summary(), lags.check(args.lag_model))
    else:
        say(args, lags.summary(), lags.check())
        if segments is not None:
            writers["lags.ecsv"] = partial(_write_both, lags, segments)
    if args.xspec:
        writers |= _exports(args, measured)
    return writers | split_writers(args, lags, phase=bool(args.phase)) | fit_writers(args, fit)
