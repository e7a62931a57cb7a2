"""The trace that noise common to both bands leaves: a flat, real term in the cross spectrum."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._common.arrays import Complexes, Floats
from .periodograms import SpectralMatrix
from .process import binning_gain
from .recipe import Recipe

_SIGNIFICANCE = 3.3
# A cross spectrum that falls more slowly than this power law, once binned, has levelled off.
_FLATTEST_INDEX = {"binned": 0.75, "sampled": 1.4}
# How far the noise may seem to lie under its stated power, since error bars are seldom exact.
_NOISE_SLACK = 0.15
_DEAD_TIME_OCTAVES = 6
_ORDERS = np.arange(-16, 17)[:, None]
_LINE_SIGMAS = 5.0
# A line is unresolved if it stands this many times above the bins two away.
_CONTRAST = 2.0
_LIKENESS = 0.1
_OCTAVES = 3
_PARTS = 24
_LEVEL_SIGMAS = 4.5
# Weak priors, as means and widths: the source's index, its phase apart from a delay, and the
# share by which the trace of dead time has faded at the Nyquist frequency.
_PRIORS = np.array([[2.0, 0.0, 0.0], [0.7, 0.4, 0.3]])
# That fading at a third of the Nyquist frequency, amid the lags that are not aliased.
_FADING_AT_LAGS = 0.25


class Floor(NamedTuple):
    """What the cross spectrum shows over one octave.

    Attributes
    ----------
    kind : {"none", "excess", "negative", "level", "lines"}
        More than the powers allow, a negative floor, a positive floor that they do allow, or
        the lines of frames that beat with the bins.
    cross, error : float
        The mean real cross spectrum and its error, in fractional rms² per Hz.
    allowed : float or None
        The geometric mean of the noise-subtracted powers, if the noise is known.
    low, high : float
        The octave in Hz.
    """

    kind: str
    cross: float
    error: float
    allowed: float | None
    low: float
    high: float


class Pooled(NamedTuple):
    """Spectra in frequency bins, each worth `number` independent estimates."""

    freq: Floats
    power: Floats
    reference_power: Floats
    cross: Complexes
    number: Floats

    @property
    def real_variance(self) -> Floats:
        """Variance of the real cross spectrum."""
        return (self.power * self.reference_power + (self.cross**2).real) / (2 * self.number)

    @property
    def imaginary_variance(self) -> Floats:
        """Variance of the imaginary cross spectrum."""
        product = self.power * self.reference_power
        return np.maximum(product - (self.cross**2).real, 1e-12 * product) / (2 * self.number)

    def where(self, chosen: np.ndarray) -> "Pooled":
        """Return some of the bins."""
        return Pooled(*(part[chosen] for part in self))

    def between(self, low: float, high: float) -> "Pooled":
        """Return the bins above one frequency and up to another."""
        return self.where((self.freq > low) & (self.freq <= high))

    def merged(self, n_parts: int = 1) -> "Pooled":
        """Average neighbouring bins into at most this many."""
        return self.merged_at(np.unique(np.arange(n_parts) * self.freq.size // n_parts))

    def merged_at(self, starts: np.ndarray) -> "Pooled":
        """Average the bins from each start to the next."""
        count = np.add.reduceat(self.number, starts)
        means = [np.add.reduceat(part * self.number, starts) / count for part in self[:4]]
        return Pooled(means[0], means[1], means[2], means[3] + 0j, count)


def aliases(freq: Floats, recipe: Recipe) -> tuple[Floats, Floats]:
    """Return the signed frequencies (rows) that fold onto these, and their gains (Eq. 8)."""
    folded = freq + _ORDERS / recipe.dt
    return folded, binning_gain(folded, recipe.bin_width)


def flattest_index(recipe: Recipe) -> float:
    """Return the lowest PSD index that is taken for a source's at the highest frequencies."""
    return _FLATTEST_INDEX["binned" if recipe.bin_width > recipe.dt / 2 else "sampled"]


def pooled(
    matrix: SpectralMatrix, recipe: Recipe, runs: tuple[int, ...], most_inflation: float
) -> Pooled:
    """Return a spectrum with counts that hold in sums over frequency.

    Segments of unequal strength raise the variance. By how much is told by the scatter between
    frequencies, up to `most_inflation`.
    """
    spectrum = Pooled(recipe.freq, *matrix, recipe.effective_m(runs))
    top, inflation = spectrum.between(recipe.freq[-1] / 4, np.inf), 1.0
    # A taper correlates direct neighbours.
    if top.freq.size > 4:
        variance = top.power * top.reference_power / top.number
        steps = np.abs(top.cross[2:] - top.cross[:-2]) ** 2
        inflation = float(np.clip(steps.sum() / np.sum(variance[2:] + variance[:-2]), 1, None))
    count = recipe.widths * recipe.broadband_m(runs) / min(inflation, most_inflation)
    return spectrum._replace(number=count)


def _without_peaks(octave: Pooled, sign: float) -> Pooled:
    """Return the quarters of an octave that agree with the lowest: a QPO is no floor."""
    parts = octave.merged(4)
    while True:
        mean = parts.merged()
        heights = sign * (parts.cross.real - mean.cross.real)
        if parts.freq.size == 1 or np.all(heights > -2 * np.sqrt(parts.real_variance)):
            return parts
        parts = parts.where(heights < heights.max())


def _lagging_amplitude(octave: Pooled) -> float:
    """Return the amplitude of a source whose lag shows in the imaginary part."""
    parts = octave.merged(8)
    n, variance = parts.freq.size, parts.imaginary_variance
    excess = np.sum(parts.cross.imag**2 / variance) - n - np.sqrt(2 * n)
    return float(np.sqrt(max(excess, 0) / np.sum(1 / variance)))


def outlasts(top: Pooled, below: Pooled, sign: float, recipe: Recipe, index: float) -> bool:
    """Tell whether an octave holds more than a power law would leave of the octave below."""
    if not below.freq.size:
        return False
    shapes = []
    for octave in (top, below.merged(8)):
        folded, gain = aliases(octave.freq, recipe)
        shape = np.sum(gain * np.abs(folded) ** -index, axis=0)
        shapes.append(np.average(shape, weights=octave.number))
    fall, upper, lower = shapes[0] / shapes[1], top.merged(), below.merged()
    # A real, positive source cannot turn negative an octave higher, but a lagging one can.
    real = lower.cross.real if sign > 0 else np.minimum(lower.cross.real, 0)
    source = np.hypot(real, _lagging_amplitude(below) * (1 if sign > 0 else 2))
    error = np.sqrt(upper.real_variance + fall**2 * lower.real_variance)
    return bool(sign * upper.cross.real - fall * source > _SIGNIFICANCE * error)


def _has_broad_peak(octave: Pooled) -> bool:
    """Tell whether an octave holds a QPO; frames that beat give lines, which a median ignores."""
    if octave.freq.size < 16:
        return False
    heights = np.array([np.median(part) for part in np.array_split(octave.cross.real, 5)])
    error = np.sqrt(octave.merged(5).real_variance)
    return bool(np.max((heights - 3 * error)[1:-1]) > 2 * np.max((heights + error)[[0, -1]]))


def flattens(spectrum: Pooled, top: Pooled) -> bool:
    """Tell a floor under red noise, or purely white noise, from a source's own flat top or peak."""
    if _has_broad_peak(spectrum.between(spectrum.freq[-1] / 2, np.inf)):
        return False
    octaves = np.floor(np.log2(spectrum.freq[-1] / spectrum.freq))
    parts = spectrum.merged_at(np.unique(octaves, return_index=True)[1][::-1])
    error = np.sqrt(parts.real_variance + top.real_variance)
    if np.any(np.abs(parts.cross) - 3 * top.cross.real > 2 * error):
        return True
    rest = spectrum.between(0, spectrum.freq[-1] / 2).merged()
    is_white = rest.cross.real - top.cross.real < 2 * np.sqrt(top.real_variance)
    return bool(is_white and np.abs(top.cross.imag) < 3 * np.sqrt(top.imaginary_variance))


def _least_noise(mean: Pooled, noise: Floats) -> float:
    """Return the least power of any sum of the two bands, over that of its stated noise.

    It is under one exactly when the real cross spectrum exceeds the noise-subtracted powers.
    """
    first, second = mean.power / noise[0], mean.reference_power / noise[1]
    cross = mean.cross.real / np.sqrt(noise[0] * noise[1])
    return float(((first + second) / 2 - np.hypot((first - second) / 2, cross))[0])


def _holds_narrow_band(spectrum: Pooled, top: Pooled, noise: Floats) -> bool:
    """Tell whether the cross spectrum stays up by the wider band's noise as its power falls.

    A narrow band breaks the bound by too little of its own noise for that alone to be trusted.
    """
    side, high = int(np.argmin(noise)), spectrum.freq[-1]
    below = spectrum.between(high / 8, high / 2).merged()
    upper, lower = top[1 + side], below[1 + side]
    if not lower - upper > 8 * np.sqrt(upper**2 / top.number + lower**2 / below.number):
        return False
    lever = np.maximum(upper - noise[side], 0) / (lower - upper)
    floor = top.cross.real - lever * np.maximum(np.abs(below.cross) - top.cross.real, 0)
    error = np.sqrt((1 + lever) ** 2 * top.real_variance + lever**2 * below.real_variance)
    is_large = floor > max(noise[side], top.cross.real[0]) / 2
    return bool(is_large and floor > _SIGNIFICANCE * error)


def _examine(spectrum: Pooled, high: float, recipe: Recipe, noise: Floats, is_known: bool) -> Floor:
    """Judge the octave up to a frequency."""
    octave, below = spectrum.between(high / 2, high), spectrum.between(high / 4, high / 2)
    whole = octave.merged()
    sign = float(np.sign(whole.cross.real[0]))
    top = _without_peaks(octave, sign)
    mean = top.merged()
    cross, error = float(mean.cross.real[0]), float(np.sqrt(mean.real_variance[0]))
    powers, scatter = np.concatenate(mean[1:3]), float(mean.number[0] ** -0.5)
    allowed = float(np.sqrt(np.prod(np.maximum(powers - noise, 0)))) if is_known else None

    kind = "none"
    if sign * cross > _SIGNIFICANCE * error:
        is_level = outlasts(top, below, sign, recipe, flattest_index(recipe))
        deficit = -np.log(max(_least_noise(mean, noise), 1e-300))
        is_over = deficit > (_SIGNIFICANCE + 1) * scatter
        is_far_over = is_known and deficit > _NOISE_SLACK + _SIGNIFICANCE * scatter
        if sign < 0:
            is_real = _lagging_amplitude(octave) < abs(cross) / 2
            signs = is_level, is_over and is_real and (is_known or is_level)
            # Under the top octave the source is stronger, and both signs are needed.
            kind = "negative" if (any if high == spectrum.freq[-1] else all)(signs) else kind
        else:
            # Shared photons leave each band's own noise as stated.
            is_as_stated = np.all(powers > noise * (1 - _NOISE_SLACK / 2 - 3 * scatter))
            explains_floor = is_level and is_over and deficit > cross / np.sqrt(noise.prod()) / 4
            if is_over and high == spectrum.freq[-1] and below.freq.size:
                explains_floor |= _holds_narrow_band(spectrum, mean, noise)
            if is_as_stated and (is_far_over or explains_floor):
                kind = "excess"
            elif is_level and flattens(spectrum, mean):
                kind = "level"
    return Floor(kind, cross, error, allowed, float(octave.freq[0]), high)


def find_floor(spectrum: Pooled, recipe: Recipe, noise: Floats, is_known: bool) -> Floor:
    """Look for shared noise in the top octave, and for dead time in the octaves below too.

    Parameters
    ----------
    noise : numpy.ndarray
        Each band's noise power.
    is_known : bool
        Whether that comes from the data's errors. A guess counts only together with a floor.
    """
    top = float(spectrum.freq[-1])
    found = _examine(spectrum, top, recipe, noise, is_known)
    # The trace of dead time fades, and changes sign, at frequencies near its inverse.
    for high in top / 2.0 ** np.arange(1, _DEAD_TIME_OCTAVES):
        if found.kind != "negative" and spectrum.between(high / 2, high).freq.size:
            lower = _examine(spectrum, float(high), recipe, noise, is_known)
            found = lower if lower.kind == "negative" else found
    return found


def beat_lines(spectrum: Pooled) -> Floats:
    """Return the frequencies of unresolved lines with no lag, equally strong in both bands."""
    real = spectrum.cross.real
    sides = np.maximum(real[:-4], real[4:])
    is_peak = real[2:-2] > np.maximum(np.maximum(real[1:-3], real[3:-1]), _CONTRAST * sides)
    at = np.flatnonzero(is_peak) + 2
    line, beside = spectrum.where(at), spectrum.where(np.array([at - 2, at + 2]))
    power, reference_power, cross = (
        part - around.mean(axis=0) for part, around in zip(line[1:4], beside[1:4], strict=True)
    )
    scatter = np.sqrt(line.imaginary_variance + beside.real_variance.mean(axis=0) / 2)
    slack = _LIKENESS * cross.real + 2.5 * scatter
    # Unlike a QPO, a change of exposure multiplies both bands alike.
    is_alike = (np.abs(cross.imag) < slack) & (np.abs(power - reference_power) < 2 * slack)
    return np.asarray(line.freq[is_alike & (cross.real > _LINE_SIGMAS * scatter)])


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
        level, amplitude, leakage, slope, index, offset, faded = theta
        phase = slope * folded + offset * np.sign(folded)
        source = np.sum(gain * np.abs(folded) ** -index * np.exp(1j * phase), axis=0)
        model = level * (1 - faded * fading) + amplitude * source + leakage / sine
        miss = parts.cross - scale * model
        # Leakage is at most comparable with the source itself.
        weak = [leakage / (0.05 + amplitude), slope / (4 * np.pi)]
        priors = np.append((theta[4:] - _PRIORS[0]) / _PRIORS[1], weak)
        return np.append(np.concatenate([miss.real, miss.imag]) / errors, priors)

    lowest = parts.cross[0] - floor.cross
    amplitude = abs(lowest) / scale * (parts.freq[0] / floor.high) ** 2
    slope = np.angle(lowest) * floor.high / parts.freq[0]
    lower = [-np.inf, 0, 0, -np.inf, flattest_index(recipe), -np.inf, 0]
    fits = [
        optimize.least_squares(
            residuals,
            [floor.cross / scale, amplitude + 1e-3, 1e-3, start, 2.0, 0.0, 0.05],
            bounds=(lower, [np.inf] * 4 + [5, np.inf, 1]),
            max_nfev=60,
        )
        for start in (0.0, slope)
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
    if floor.cross < _LEVEL_SIGMAS * floor.error:
        return floor
    high = floor.high
    top, below = spectrum.between(high / 2, high), spectrum.between(high / 4, high / 2)
    if outlasts(top, below, 1, recipe, 2.0) and flattens(spectrum, top.merged()):
        level, error = fit_floor(spectrum, recipe, floor)
        if level > max(_LEVEL_SIGMAS * error, floor.cross / 2):
            return floor._replace(kind="level")
    return floor
