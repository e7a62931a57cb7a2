"""The checks on a lag-energy spectrum from the likelihood."""

import numpy as np

from ..._checks.checklist import Status, Verdict
from ..._common.units import Units
from ..._likelihood.layout import aliasing_limit
from ..._likelihood.verdicts import (
    BEYOND,
    ON_ERROR_BARS,
    ON_OUTLIERS,
    PLAUSIBLE_SCALE,
    as_gaussian,
    outlier_limit,
    stationarity,
    warn_if,
)
from ..._statistics.selection import FEWEST_FOR_ERRORS
from ..verdicts import aliasing_verdict
from .one_band import FittedBand
from .reference import Reference

_REFERENCE = "the reference"
_SIGMAS = 3.0
# Each gives a real and an imaginary part.
_FEWEST_CYCLES = FEWEST_FOR_ERRORS // 2


def _convergence(reference: Reference, bands: dict[str, FittedBand]) -> Verdict:
    unsettled = [_REFERENCE] * (not reference.psd.converged)
    unsettled += [name for name, band in bands.items() if not band.converged]
    finding = (
        f"the fit did not settle for {', '.join(unsettled)}." if unsettled else "all fits settled."
    )
    remedy = "Use a larger `dt` or a wider `freq_range`, and see if the lags stay."
    return Verdict("convergence", warn_if(unsettled), float(not unsettled), finding, BEYOND, remedy)


def _blocks(reference: Reference, units: Units) -> Verdict:
    longest = reference.basis.grid.longest_block
    cycles = longest * reference.basis.span[1]
    finding = f"blocks last up to {units.time(longest)}, or {cycles:.3g} of the shortest periods."
    remedy = "Use a higher `freq_range`; if the data last longer, a larger `dt` or `block_size`."
    status: Status = "fail" if cycles < 1 else "pass"
    return Verdict("blocks", status, longest, finding, BEYOND, remedy)


def _cycles(reference: Reference) -> Verdict:
    cycles = reference.campaign.exposure * float(np.ptp(reference.basis.span))
    finding = f"the range holds {cycles:.3g} independent frequencies."
    remedy = f"Under {_FEWEST_CYCLES}, the errors have long tails. Use a wider `freq_range`."
    return Verdict("frequencies", warn_if(cycles < _FEWEST_CYCLES), cycles, finding, BEYOND, remedy)


def _error_bars(reference: Reference, bands: dict[str, FittedBand]) -> Verdict:
    factors = {name: band.transfer.noise_factor for name, band in bands.items() if band.has_errors}
    is_refuted = abs(np.log(reference.noise_factor)) > _SIGMAS * reference.psd.log_noise_err
    factors[_REFERENCE] = reference.noise_factor if is_refuted else 1.0
    worst = max(factors, key=lambda name: abs(np.log(factors[name] + 1e-300)))
    scale = float(np.sqrt(factors[worst]))
    is_off = not 1 / PLAUSIBLE_SCALE < scale < PLAUSIBLE_SCALE
    finding = (
        f"the noise is {scale:.2f} times the errors of {worst}, which the lags allow for."
        if is_off
        else "the data do not contradict them."
    )
    return Verdict("error bars", warn_if(is_off), scale, finding, BEYOND, ON_ERROR_BARS)


def _outliers(reference: Reference, bands: dict[str, FittedBand]) -> Verdict:
    own, campaign = reference.outliers, reference.campaign
    found = {
        n: (band.worst_outlier, band.noise_power, band.is_fractional) for n, band in bands.items()
    }
    found[_REFERENCE] = own.max(), reference.noise_power, campaign.is_fractional
    worst = {
        name: as_gaussian(sigmas, noise / (2 * campaign.cadence)) if is_fractional else sigmas
        for name, (sigmas, noise, is_fractional) in found.items()
    }
    limit = outlier_limit(own.size + sum(band.n_points for band in bands.values()))
    beyond = [name for name, sigmas in worst.items() if sigmas > limit]
    largest = float(max(worst.values()))
    finding = f"points lie up to {largest:.1f}σ from what the others predict" + (
        f", and beyond {limit:.1f}σ in {', '.join(beyond)}." if beyond else "."
    )
    return Verdict("outliers", warn_if(beyond), largest, finding, BEYOND, ON_OUTLIERS)


def verdicts_on(reference: Reference, bands: dict[str, FittedBand], freq: float) -> list[Verdict]:
    """Return the verdicts that need the fits, given by the bands' names."""
    campaign = reference.campaign
    units, limit = Units(campaign.cadence), aliasing_limit(campaign)
    return [
        _convergence(reference, bands),
        aliasing_verdict(limit, freq > limit, units.freq(limit)),
        _blocks(reference, units),
        _cycles(reference),
        *[_error_bars(reference, bands)] * campaign.has_errors,
        _outliers(reference, bands),
        stationarity(campaign),
    ]
