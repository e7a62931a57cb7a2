"""The verdict on whether the lag is the same in all observations, at all fluxes and times."""

from .._common.errors import warn
from .._statistics.slices import Slices, agreement, chance_of_any, equal_parts, tested_scores
from .checklist import BEYOND, Status, Verdict

STEADY_LAG = "steady lag"
# The false-alarm probabilities of the statuses "warn" and "fail"; the latter raises a warning.
_WARNING, _FAILURE = 0.01, 1e-3
# Halves show a trend best, and quarters a change that is undone or holds only for the extremes.
_NUMBERS_OF_PARTS = (2, 4)


def steady_lag_verdict(slices: Slices) -> Verdict:
    """Judge the splits by observation, flux and time; the value is the chance of the worst."""
    splits = {}
    if count := int(slices.observation.max()):
        splits[f"the {count + 1} observations", "'observation'"] = slices.observation
    for name, values in (("flux", slices.rate[:, -1]), ("time", slices.time)):
        for n in _NUMBERS_OF_PARTS:
            splits[f"{n} ranges of {name}", f"'{name}', {n}"] = equal_parts(
                values, slices.exposure, n
            )
    scores = tested_scores(slices)
    p_values = {names: agreement(scores, part) for names, part in splits.items()}
    parts, arguments = worst = min(p_values, key=lambda names: p_values[names])
    chance = chance_of_any(p_values[worst], len(p_values))
    status: Status = "fail" if chance < _FAILURE else "warn" if chance < _WARNING else "pass"
    finding = f"no change shows between observations, or with flux or time (p = {chance:.2g})."
    if slices.exposure.size < 2:
        finding = "there are too few points to test for a change."
    elif status != "pass":
        finding = f"it differs between {parts} (p = {chance:.2g})."
    remedy = (
        "These lags are then an average, and their errors leave the change out. See the parts "
        f"with split({arguments}), and measure each state on its own."
    )
    return Verdict(STEADY_LAG, status, chance, finding, BEYOND, remedy)


def warn_if_unsteady(verdict: Verdict) -> None:
    """Warn if `steady_lag_verdict` is a failure."""
    if verdict.status == "fail":
        warn(f"The lag is not steady: {verdict.finding} {verdict.remedy}")
