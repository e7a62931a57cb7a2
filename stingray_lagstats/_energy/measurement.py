"""What either route hands to a `LagEnergySpectrum`, and one bin of a regression as that."""

from typing import Any, NamedTuple

import numpy as np

from .._averaging.provenance import Provenance
from .._checks.checklist import Verdict
from .._common.arrays import Booleans
from .._regression.estimates import AMPLITUDES
from .._regression.record import Regression
from .._regression.verdicts import check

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


def of_one_bin(found: Regression) -> Measurement:
    """Return the view of a regression that has one bin."""
    names = ("lag", "coherence", "m", "shared_noise", "mean_rate", "subtracted", *AMPLITUDES)
    fields = {name: found.cells[name][:, 0] for name in names}
    fields |= {
        "freq": np.repeat(found.freq, len(found.bands)),
        "lag_err": found.lag_err[:, 0],
        "lag_covariance": found.lag_covariance,
        "reliable": found.reliable[:, 0],
        "expected_bias": 0 * np.abs(fields["lag"]),
    }
    settings = found.settings | {
        "freq_edges": np.clip(found.edges, *found.settings["shown"]).tolist()
    }
    faults = tuple(found.cells["fault"][:, 0].tolist())
    return Measurement(fields, faults, check(found).verdicts, settings, found.provenance)
