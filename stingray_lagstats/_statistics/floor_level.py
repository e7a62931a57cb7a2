"""The height of a flat, real term in the cross spectrum, told apart from the source above it."""

import numpy as np
from scipy import optimize

from .._common.arrays import Floats
from .beat_lines import beat_lines
from .noise_floor import Floor, Pooled, aliases, flattens, flattest_index, outlasts
from .recipe import Recipe

_OCTAVES = 3
_PARTS = 24
_SIGNIFICANCE = 4.5
# Weak priors, as means and widths: the source's index, its phase apart from a delay, and the
# share by which the trace of dead time has faded at the Nyquist frequency.
_PRIORS = np.array([[2.0, 0.0, 0.0], [0.7, 0.4, 0.3]])
# That fading at a third of the Nyquist frequency, amid the lags that are not aliased.
_FADING_AT_LAGS = 0.25


def fit_floor(spectrum: Pooled, recipe: Recipe, floor: Floor) -> tuple[float, float]:
    """Fit the top octaves with a constant plus a lagging power law; return it and its error."""
    top = spectrum.between(floor.high / 2**_OCTAVES, np.inf)
    steps = np.floor(np.log(top.freq / top.freq[0]) * _PARTS / (_OCTAVES * np.log(2)))
    parts = top.merged_at(np.unique(steps, return_index=True)[1])
    folded, gain = aliases(parts.freq, recipe)
    folded, sine = folded / floor.high, np.sin(np.pi * parts.freq * recipe.dt) ** 2
    scale = max(abs(floor.cross), floor.error)
    errors = np.sqrt(np.concatenate([parts.real_variance, parts.imaginary_variance]))
    fading = sine * (floor.cross < 0)

    def residuals(theta: Floats) -> Floats:
        level, amplitude, leakage, turn, index, offset, faded = theta
        phase = turn * folded + offset * np.sign(folded)
        source = np.sum(gain * np.abs(folded) ** -index * np.exp(1j * phase), axis=0)
        model = level * (1 - faded * fading) + amplitude * source + leakage / sine
        miss = parts.cross - scale * model
        # Leakage is at most comparable with the source itself.
        weak = [leakage / (0.05 + amplitude), turn / (4 * np.pi)]
        priors = np.append((theta[4:] - _PRIORS[0]) / _PRIORS[1], weak)
        return np.append(np.concatenate([miss.real, miss.imag]) / errors, priors)

    lowest = parts.cross[0] - floor.cross
    amplitude = abs(lowest) / scale * (parts.freq[0] / floor.high) ** 2
    turn = np.angle(lowest) * floor.high / parts.freq[0]
    lower = [-np.inf, 0, 0, -np.inf, flattest_index(recipe), -np.inf, 0]
    fits = [
        optimize.least_squares(
            residuals,
            [floor.cross / scale, amplitude + 1e-3, 1e-3, start, 2.0, 0.0, 0.05],
            bounds=(lower, [np.inf] * 4 + [5, np.inf, 1]),
            max_nfev=60,
        )
        for start in (0.0, turn)
    ]
    best = min(fits, key=lambda fit: fit.cost)
    level, faded = best.x[0] * scale, best.x[-1] * (floor.cross < 0) * _FADING_AT_LAGS
    variance = np.linalg.pinv(best.jac.T @ best.jac)[0, 0] * scale**2
    misfit = max(2 * best.cost / max(errors.size - 3, 1), 1.0)
    return float(level * (1 - faded)), float(np.sqrt(variance * misfit + (level * faded) ** 2))


def second_look(spectrum: Pooled, recipe: Recipe, floor: Floor) -> Floor:
    """Look for the lines of beating frames, and by a fit for a floor that the source hides."""
    if floor.kind != "none":
        return floor
    # One line may be a QPO, but a beat has harmonics, and is strongest at high frequency.
    if (lines := beat_lines(spectrum)).size > 1 and lines[-1] > floor.high / 4:
        return floor._replace(kind="lines")
    if floor.cross < _SIGNIFICANCE * floor.error:
        return floor
    high = floor.high
    top, below = spectrum.between(high / 2, high), spectrum.between(high / 4, high / 2)
    if outlasts(top, below, 1, recipe, 2.0) and flattens(spectrum, top.merged()):
        level, error = fit_floor(spectrum, recipe, floor)
        if level > max(_SIGNIFICANCE * error, floor.cross / 2):
            return floor._replace(kind="level")
    return floor
