"""What either route hands to a `LagEnergySpectrum`."""

from typing import Any, NamedTuple

import numpy as np

from .._averaging.provenance import Provenance
from .._checks.checklist import Verdict
from .._common.arrays import Booleans
from .._common.errors import InputError
from .._inputs.reading import Given

# Why a band has no lag, or an unreliable one.
SHARED_NOISE = "shared noise"
NO_GOOD_TIME = "too little good time"
NO_REFERENCE = "nothing is left of the reference"
_BLANKS = {"reliable": False, "m": 0.0, "coherence": 0.0, "shared_noise": 0.0}
_BLANKS |= dict.fromkeys(("rms_err", "covariance_err"), np.inf)


class Measurement(NamedTuple):
    """The result of one route.

    Attributes
    ----------
    fields : dict
        The arrays of a `LagEnergySpectrum`, for every band.
    faults : tuple of str
        Why each band has no lag or an unreliable one, where there is more to say than that.
    verdicts : tuple of Verdict
        Those that need more than the arrays.
    settings : dict
        For the table's metadata.
    """

    fields: dict[str, Any]
    faults: tuple[str, ...]
    verdicts: tuple[Verdict, ...]
    settings: dict[str, Any]
    provenance: Provenance


def with_blanks(fields: dict[str, Any], is_measured: Booleans) -> dict[str, Any]:
    """Spread the measured bands' fields over all bands."""
    n = is_measured.size
    spread = {"freq": np.full(n, fields.pop("freq")), "lag_covariance": np.diag(np.full(n, np.inf))}
    spread["lag_covariance"][np.ix_(is_measured, is_measured)] = fields.pop("lag_covariance")
    for name, values in fields.items():
        blank = complex(np.inf, np.inf) if name == "cross_err" else _BLANKS.get(name, np.nan)
        spread[name] = np.full(n, blank, dtype=values.dtype)
        spread[name][is_measured] = values
    return spread | {"lag_err": np.sqrt(np.diag(spread["lag_covariance"]))}


def constant_band(has_counts: bool) -> str:
    """Return the fault of a band without variations."""
    return "no variability" if has_counts else "no net counts"


def require_a_lag(given: Given, faults: list[str]) -> Booleans:
    """Return the mask of the bands without a fault, of which there must be one."""
    if all(faults):
        raise InputError(
            f"No band has a lag ({given.bands[0].name}: {faults[0]}). Check `energies`, their "
            "unit, and the column that was read."
        )
    return np.array([not fault for fault in faults])


def constant_reference(given: Given) -> InputError:
    """Return the error for a reference without variations."""
    return InputError(
        f"The reference ({given.reference.sources[0].name}) is constant or has no net counts, so "
        "nothing can lag it. Check that the right column or energy range was read."
    )
