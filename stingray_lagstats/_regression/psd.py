"""One light curve's PSD, QPOs and noise, by the likelihood of its points (Eqs. M1, N3, N4)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import interpolate, linalg, ndimage, optimize, special, stats

from .._common.arrays import Floats, Integers, group_means
from .._common.memory import require_memory
from .._common.workers import spread
from .._inference import priors
from .._inference.maximise import inverse_information, maximise
from .._inference.qpos import (
    FEWEST_CYCLES,
    MOST_QPOS,
    MOST_SPREAD,
    WORTH_A_FIT,
    centres_around,
    is_narrow_peak,
    require_within,
)
from .._inputs.blocks import Blocks
from .._inputs.time_bins import scatter_variance
from .._models.components import half_width_of_voigt
from .._statistics.process import binning_gain
from .grid import FrequencyGrid, Modes, Sampling, find_modes, hats, unknown_means

# Up to this many blocks each keep their own error bars.
FEW_BLOCKS = 8
# Weights may ignore a pattern of variances whose mean is within this factor of the usual one.
_EVEN_ENOUGH = 1.5
# Error bars are overruled where the fastest variations are smaller by this many σ.
_TOO_MUCH_NOISE = 5
# The variance of `scatter_variance` for n points of unit white noise, times n.
_SCATTER_VARIANCE = 35 / 9
_LEAST_NOISE = 1e-3
# In units of 1 / T. The grid cannot place a narrower line.
_LEAST_HALF_WIDTH = 0.05
# A line's variance and its width.
_DEGREES_OF_FREEDOM = 2


def is_even_enough(variance: Floats) -> bool:
    """Tell whether equal weights lose little, as they do unless some errors are far larger."""
    rank = 3 * variance.size // 4
    upper_quartile = np.partition(variance, rank, axis=None)[rank]
    return bool(variance.mean() < _EVEN_ENOUGH * upper_quartile)


class Pattern(NamedTuple):
    """Blocks with the same times and relative weights, which therefore have the same modes.

    Attributes
    ----------
    variance, curve : numpy.ndarray
        Each point's relative noise variance, and its label among the `Samples.means`.
    members : dict
        The blocks' numbers, by their group and the factor on `variance` that their errors give.
    """

    sampling: Sampling
    variance: Floats
    curve: Integers
    members: dict[tuple[int, float], list[int]]


def find_patterns(blocks: Blocks, grid: FrequencyGrid) -> list[Pattern]:
    """Group the blocks. Of many, those with ordinary errors get equal weights."""
    levels = group_means(blocks.ordinary.group, blocks.ordinary.variance)
    found, every = dict[Any, Pattern](), blocks.points.means
    for number, points in enumerate(blocks.each):
        sampling, group = Sampling(grid, points.time - points.time[0]), int(points.group[0])
        key: Any = number
        means = every[np.searchsorted(blocks.points.block, number) :][: points.time.size]
        variance = points.variance / levels[group]
        is_usual = is_even_enough(variance) and 0.5 < variance.mean() < 2
        if len(blocks.each) > FEW_BLOCKS and is_usual and not np.ptp(means):
            key, variance = sampling.key, np.ones(variance.size)
        pattern = found.setdefault(key, Pattern(sampling, variance, means, {}))
        pattern.members.setdefault((group, levels[group]), []).append(number)
    size = sum(one.curve.size * (16 * one.curve.size + 4 * grid.size) for one in found.values())
    require_memory(size, "The blocks' matrices", "Use a larger `dt`.")
    return list(found.values())


class Qpo(NamedTuple):
    """A Lorentzian, the limits on its centre in Hz, and the chance that noise would give it.

    A line that `is_held` has its shape from another light curve.
    """

    variance: float
    centre: float
    half_width: float
    centres: tuple[float, float]
    false_alarm: float = 1.0
    is_held: bool = False

    def overlaps(self, other: "Qpo") -> bool:
        """Tell whether two lines, of different light curves, may be one."""
        reach = np.ptp(self.centres) / 2 + self.half_width + other.half_width
        return bool(abs(self.centre - other.centre) < reach)


def in_cells(
    grid: FrequencyGrid, variance: float, centre: float, half_width: float, spread: float = 0.0
) -> Floats:
    """Return a Lorentzian's variance in the cell of each frequency, with any spread (Eq. N24)."""
    edges = grid.step * (np.arange(grid.freq.size + 1) - 0.5)
    shares = np.diff(np.arctan((edges - centre) / half_width))
    if spread > 0:
        # The Gaussian on a grid: its variance is exact, even where that is under one cell.
        cells = spread * (centre / grid.step) ** 2
        reach = int(6 * np.sqrt(cells)) + 3
        kernel = special.ive(np.abs(np.arange(-reach, reach + 1)), cells)
        shares = ndimage.convolve1d(shares, kernel, mode="nearest")
    return np.asarray(variance * shares / (np.pi / 2 + np.arctan(centre / half_width)))


@dataclass(frozen=True, eq=False)
class Psd:
    """A model of one light curve. Its parameters are the continuum's, the lines' and the groups'.

    Attributes
    ----------
    start, basis, heights : numpy.ndarray
        The continuum's variance at each frequency is ``start * exp(heights @ basis)``.
    prior : numpy.ndarray
        Rows whose products with the heights are standard normal.
    factors, factor_priors : numpy.ndarray
        The logarithms of each group's factors on the PSD and on its stated noise, shape
        ``(n_groups, 2)``, and the two widths of their priors.
    gain : numpy.ndarray
        What averaging over a point's width leaves of the power at each frequency.
    spreads : numpy.ndarray
        That of each line's centre; empty while they are plain Lorentzians.
    log_prior, covariance, converged
        Those of the last fit.
    """

    grid: FrequencyGrid
    gain: Floats
    start: Floats
    basis: Floats
    heights: Floats
    prior: Floats
    factors: Floats
    factor_priors: Floats
    lines: tuple[Qpo, ...] = ()
    spreads: Floats = field(default_factory=lambda: np.empty(0))
    log_prior: float = 0.0
    covariance: Any = None
    converged: bool = False

    @property
    def theta(self) -> Floats:
        """The parameters."""
        return np.concatenate([self.heights, self._shapes.ravel(), self.factors.ravel()])

    @property
    def _shapes(self) -> Floats:
        """A row for each line: the logarithms of its variance, centre and width, and any spread."""
        logs = np.log([line[:3] for line in self.lines]).reshape(-1, 3)
        return np.column_stack([logs, self.spreads]) if self.spreads.size else logs

    def at(self, theta: Floats) -> "Psd":
        """Return the model with other parameters."""
        first, stop = self.heights.size, -self.factors.size
        moved = replace(self, heights=theta[:first], factors=theta[stop:].reshape(-1, 2))
        if not self.lines:
            return moved
        logs, spreads = np.hsplit(theta[first:stop].reshape(len(self.lines), -1), [3])
        both = zip(np.exp(logs).tolist(), self.lines, strict=True)
        lines = tuple(old._replace(variance=v, centre=c, half_width=w) for (v, c, w), old in both)
        return replace(moved, lines=lines, spreads=spreads.ravel())

    def _of_line(self, shape: Floats) -> Floats:
        return in_cells(self.grid, *np.exp(shape[:3]), *shape[3:])

    @property
    def lorentzians(self) -> list[tuple[float, float, float] | None]:
        """Each component's variance, centre and half-width; None for one that is no line."""
        both = zip(self.lines, self.spreads.tolist() or [0.0] * len(self.lines), strict=True)
        return [None, *((v, c, half_width_of_voigt(c, w, s)) for (v, c, w, *_), s in both)]

    @property
    def has_lines(self) -> bool:
        """Whether it has peaks, which correlate the modes of a continuum."""
        return bool(self.lines)

    @property
    def components(self) -> Floats:
        """The variance at each frequency (last axis) of the continuum, and of each line."""
        lines = map(self._of_line, self._shapes)
        continuum = self.start * np.exp(np.minimum(self.heights @ self.basis, 200))
        return np.array([continuum, *lines]) * self.gain

    @property
    def derivatives(self) -> Floats:
        """Those of the total variance at each frequency, by all but the groups' parameters."""
        lines = [optimize.approx_fprime(shape, self._of_line).T for shape in self._shapes]
        return np.vstack([self.basis * self.components[0], *(rows * self.gain for rows in lines)])

    @property
    def bounds(self) -> Floats:
        """The parameters' lower and upper bounds, shape ``(2, p)``."""
        bounds = np.outer([-np.inf, np.inf], np.ones(self.theta.size))
        for number, line in enumerate(self.lines):
            place = self.heights.size + self._shapes.shape[1] * number
            widths = _LEAST_HALF_WIDTH / self.grid.longest_block, line.centres[1] / 2
            limits = [line[1:3]] * 2 if line.is_held else np.transpose([line.centres, widths])
            bounds[:, place + 1 : place + 3] = np.log(limits)
            if self.spreads.size:
                bounds[:, place + 3] = 0, MOST_SPREAD
        if len(self.factors) == 1:
            bounds[:, -2] = 0
        return bounds

    def rounded(self) -> "Psd":
        """Return the model with a cubic spline through the continuum's knots, in place of lines."""
        knots, octaves = np.arange(self.heights.size), self.grid.octaves
        spline = interpolate.CubicSpline(knots, np.eye(knots.size), bc_type="natural")
        is_inside = (octaves > 0) & (octaves < knots[-1])
        return replace(self, basis=np.where(is_inside, spline(octaves).T, self.basis))

    def with_levels(self, shares: Floats) -> "Psd":
        """Return the model with a free factor on the continuum in each of some bins (rows)."""
        return replace(
            self,
            basis=np.vstack([self.basis, shares]),
            heights=np.append(self.heights, np.zeros(len(shares))),
            prior=linalg.block_diag(self.prior, np.eye(len(shares)) / priors.LEVEL_IN_BIN),
        )


class _Exact(NamedTuple):
    """The likelihood of a model, without any approximation but the grid's.

    Attributes
    ----------
    seen, expected : numpy.ndarray
        The periodogram of α = Py summed over the blocks, and its expectation (Eq. N4). Half their
        difference is the score of the variance at each frequency.
    of_groups : numpy.ndarray
        The score of the groups' parameters.
    inflation : float
        The factor by which blocks of unequal power raise the scatter of `seen`.
    """

    value: float
    seen: Floats
    expected: Floats
    of_groups: Floats
    inflation: float


def _precision(covariance: Floats, means: Floats) -> tuple[Floats, float]:
    """Return P of Eq. M1, and ``ln|C| + ln|XᵀC⁻¹X|``."""
    factor = linalg.cholesky(covariance, lower=True, check_finite=False)
    inverse = linalg.lapack.dpotri(factor, lower=1)[0]
    inverse += np.tril(inverse, -1).T
    sums = inverse @ means
    log_det = 2 * np.log(factor.diagonal()).sum() + np.linalg.slogdet(means.T @ sums)[1]
    return inverse - sums @ np.linalg.solve(means.T @ sums, sums.T), float(log_det)


def _falling(spectrum: Floats, nyquist: int) -> Floats:
    """Return a spectrum that falls at least as 1/ν up to the cell of the Nyquist frequency.

    The modes of a flat stretch would mix its frequencies, and so could not show a slope in it.
    """
    cells, found = np.arange(1, nyquist + 1), spectrum.copy()
    rises = np.maximum(np.diff(np.log(cells * spectrum[cells] + 1e-300)), 0)
    found[cells[:-1]] *= np.exp(np.minimum(np.cumsum(rises[::-1])[::-1], 2 * np.log(nyquist)))
    return found


class PsdFitter:
    """Fits models to one light curve in blocks.

    Parameters
    ----------
    trusts_errors : bool
        Whether to hold the noise at the error bars, unless the data show that it is less.
    """

    def __init__(
        self, blocks: Blocks, grid: FrequencyGrid, trusts_errors: bool, on_step: Callable[[], Any]
    ) -> None:
        self.blocks, self.grid, self._on_step = blocks, grid, on_step
        self.patterns = find_patterns(blocks, grid)
        usual = blocks.ordinary
        most = scatter_variance(usual.value) / usual.variance.mean()
        is_refuted = most < 1 - _TOO_MUCH_NOISE * np.sqrt(_SCATTER_VARIANCE / usual.value.size)
        self._is_trusted = trusts_errors and blocks.has_errors and not is_refuted
        # From too little noise, the fit would take the rest for a flat PSD and stay there.
        first = max(np.clip(1, most / 2, most), _LEAST_NOISE)
        self._first_noise = 0.0 if self._is_trusted else np.log(first)
        self._modes: list[tuple[Modes, list[Any]]] = []

    def values(self, numbers: list[int]) -> Floats:
        """Return the points of some blocks of one pattern, as rows."""
        return np.array([self.blocks.each[number].value for number in numbers])

    def modes_of(self, spectrum: Floats) -> list[Modes]:
        """Return each pattern's modes, given the signal's variance at each frequency."""
        jobs = ((one.sampling, spectrum, one.variance, one.curve) for one in self.patterns)
        found = []
        for modes in spread(find_modes, jobs):
            found.append(modes)
            self._on_step()
        return found

    def _first_model(self) -> Psd:
        """Return a random walk, which a broken power law with a knot per octave then multiplies."""
        grid, usual, blocks = self.grid, self.blocks.ordinary, self.blocks
        octaves, knots = grid.octaves, np.arange(max(grid.nyquist_octave, 1) + 0.5)
        basis = hats(octaves, knots)
        # The outer pieces run on.
        basis[:2] += np.outer([-1, 1], np.minimum(octaves, 0))
        basis[-2:] += np.outer([-1, 1], np.maximum(octaves - knots[-1], 0))
        bends = np.diff(np.eye(knots.size), 2, axis=0) / (priors.SLOPE_CHANGE * np.log(2))
        prior = np.vstack([bends, np.eye(knots.size) / priors.LOG_POWER])
        variance = np.mean((usual.value - group_means(usual.block, usual.value)[usual.block]) ** 2)
        noise = priors.NOISE_AS_STATED if self._is_trusted else priors.of_noise(blocks.has_errors)
        return Psd(
            grid,
            binning_gain(grid.freq, blocks.width) * (grid.freq > 0),
            variance * grid.step * grid.longest_block / 4.0**octaves,
            basis,
            np.zeros(knots.size),
            prior,
            np.tile([0, self._first_noise], (usual.group.max() + 1, 1)),
            np.array([2 * priors.of_gains(blocks.is_fractional)[0], noise]),
        )

    def _exact(self, psd: Psd) -> _Exact:
        total, value, powers = psd.components.sum(axis=0), 0.0, []
        (seen, expected), of_groups = np.zeros((2, total.size)), np.zeros(psd.factors.shape)
        for sampling, variance, curve, members in self.patterns:
            signal, means = sampling.covariances(total, sampling), unknown_means(curve)
            for (group, level), numbers in members.items():
                strength, noise = np.exp(psd.factors[group]) * [1, level]
                precision, log_det = _precision(
                    strength * signal + np.diag(noise * variance), means
                )
                alpha, count = (values := self.values(numbers)) @ precision, len(numbers)
                own = np.sum(alpha * values, axis=1)
                value -= (count * log_det + own.sum()) / 2
                seen += strength * np.sum(np.abs(sampling.to_spectra(alpha)) ** 2, axis=0)
                expected += strength * count * sampling.trace_spectrum(precision)
                of_noise = (
                    noise * variance @ (np.sum(alpha**2, axis=0) - count * precision.diagonal())
                )
                of_both = own.sum() - count * (curve.size - means.shape[1])
                of_groups[group] += np.array([of_both - of_noise, of_noise]) / 2
                powers.append(own / own.mean())
        return _Exact(value, seen, expected, of_groups, float(np.mean(np.concatenate(powers) ** 2)))

    def _in_modes(self, psd: Psd, derive: bool) -> tuple[float, Floats, Floats]:
        """Return ln L, its score and its information, as if C were diagonal in the last modes."""
        spectra = np.vstack([psd.components.sum(axis=0), *(psd.derivatives if derive else ())])
        size, factors = len(spectra) - 1, np.exp(psd.factors)
        value, score = 0.0, np.zeros(size + factors.size)
        information = np.zeros((score.size, score.size))
        for modes, groups in self._modes:
            signal = modes.variances(spectra)
            for group, level, count, squares in groups:
                strength, noise = factors[group] * [1, level]
                variance = strength * signal[0] + noise
                value -= count / 2 * np.sum(np.log(variance) + squares / variance)
                if derive:
                    own = np.append(np.arange(size), size + 2 * group + np.arange(2))
                    changes = np.vstack([signal[1:], signal[0], 0 * variance + noise / strength])
                    changes *= strength / variance
                    score[own] += count / 2 * changes @ (squares / variance - 1)
                    information[np.ix_(own, own)] += count / 2 * changes @ changes.T
        return value, score, information

    def _in_new_modes(self, psd: Psd) -> Psd:
        """Keep the mean squares of the points in the modes of a continuum, and fit it again."""
        self._modes, spectrum = [], _falling(psd.components[0], self.grid.size // 2)
        for pattern, modes in zip(self.patterns, self.modes_of(spectrum), strict=True):
            groups = [
                (*key, len(numbers), np.mean((self.values(numbers) @ modes.vectors) ** 2, axis=0))
                for key, numbers in pattern.members.items()
            ]
            self._modes.append((modes, groups))
        return self.fit(psd)

    def fit(self, psd: Psd) -> Psd:
        """Return the posterior mode. Lines correlate the continuum's modes and need `_exact`."""
        of_line = [1 / priors.LOG_POWER, 0, 1 / priors.LINE_WIDTH] + [0] * bool(psd.spreads.size)
        of_lines = np.diag(of_line * len(psd.lines))
        of_groups = np.diag(np.tile(1 / psd.factor_priors, len(psd.factors)))
        rows, centre = linalg.block_diag(psd.prior, of_lines, of_groups), psd.theta
        centre[: psd.heights.size] = centre[-psd.factors.size :] = 0
        prior = rows.T @ rows

        @lru_cache(1)
        def exact(theta: tuple[float, ...]) -> _Exact:
            self._on_step()
            return self._exact(psd.at(np.array(theta)))

        def log_prior(theta: Floats) -> float:
            return -float(np.sum((rows @ (theta - centre)) ** 2)) / 2

        def log_posterior(theta: Floats) -> float:
            try:
                found = (
                    exact(tuple(theta)) if psd.has_lines else self._in_modes(psd.at(theta), False)
                )
            except linalg.LinAlgError:
                return -np.inf
            return float(np.nan_to_num(found[0] + log_prior(theta), nan=-np.inf))

        def derivatives(theta: Floats) -> tuple[Floats, Floats]:
            _, score, information = self._in_modes(model := psd.at(theta), True)
            if psd.has_lines:
                found = exact(tuple(theta))
                score = np.append(
                    model.derivatives @ (found.seen - found.expected) / 2, found.of_groups
                )
            return score - prior @ (theta - centre), information + prior

        with np.errstate(over="ignore", invalid="ignore"):
            is_variance = np.zeros(centre.size, dtype=bool)
            best = maximise(log_posterior, derivatives, psd.theta, psd.bounds, is_variance, 3.0)
        free, covariance = np.ix_(*[psd.bounds[0] < psd.bounds[1]] * 2), 0 * prior
        covariance[free] = inverse_information(derivatives(best.theta)[1][free])[0]
        found = replace(psd.at(best.theta), log_prior=log_prior(best.theta))
        return replace(found, covariance=covariance, converged=best.converged)

    def log_likelihood(self, psd: Psd) -> tuple[float, float]:
        """Return ln L, and the factor by which blocks of unequal power widen its differences."""
        found = self._exact(psd)
        return found.value, found.inflation

    def with_spread(self, psd: Psd) -> Psd:
        """Give a fit's lines Voigt profiles (Eq. N24) if Akaike's criterion prefers them.

        One PSD tells a line's wings from the continuum so poorly that a spread can double the
        continuum's lag before it is significant.
        """
        # A width from another light curve would leave no room for a spread.
        lines = tuple(line._replace(is_held=False) for line in psd.lines)
        plain = psd if lines == psd.lines else self.fit(replace(psd, lines=lines))
        wider = self.fit(replace(plain, spreads=np.zeros(len(lines))))
        (before, inflation), after = self.log_likelihood(plain), self.log_likelihood(wider)[0]
        gain = (after + wider.log_prior - before - plain.log_prior) / inflation
        return wider if gain > len(lines) else psd

    def _n_trials(self, freq: Any) -> Any:
        """Return the independent frequencies in the octave of one, times the number of octaves."""
        return self.grid.nyquist_octave * np.maximum(0.7 * freq * self.grid.longest_block, 1)

    def _strongest_peak(self, found: _Exact, low: float, high: float) -> tuple[float, Qpo]:
        """Return about what a line between two frequencies would add to ln L, and that line."""
        grid, exposure = self.grid, self.blocks.exposure
        sums = np.cumsum([found.seen, found.expected], axis=1)[:, : grid.size // 2]
        best = -np.inf, 0.0, (low + high) / 2, 1 / grid.longest_block, grid.step / sums[1, -1]
        for size in np.unique(np.round(1.5 ** np.arange(1, 24)).astype(int)):
            width = size * grid.step
            centre = grid.step * (np.arange(sums.shape[1] - size) + (size + 1) / 2)
            rows = np.flatnonzero((centre >= low) & (centre <= high) & (width <= centre / 2))
            if not rows.size:
                continue
            centre, (seen, expected) = centre[rows], sums[:, rows + size] - sums[:, rows]
            ratio = np.maximum(seen / expected, 1 + 1e-6)
            # However narrow a window is, each block gives it one estimate.
            count = np.hypot(width * exposure, len(self.blocks.each))
            # The smooth PSD has taken up about `width / centre` of a peak.
            gain = count * (ratio - 1 - np.log(ratio)) / found.inflation / (1 - width / centre)
            rank = gain - np.log(self._n_trials(centre))
            k = int(np.argmax(rank))
            # α's periodogram goes as the inverse of the PSD.
            variance = max(ratio[k] - 1, 0.3) * width * 2 * exposure * size / expected[k]
            best = max(best, (rank[k], gain[k], centre[k], width, variance))
        _, gain, centre, width, variance = best
        half_width = min(max(width / 5, 0.3 / grid.longest_block), centre / 4)
        return gain, Qpo(variance, centre, half_width, centres_around(centre, grid.longest_block))

    def _with_line(
        self, psd: Psd, before: _Exact, line: Qpo, n_trials: float
    ) -> tuple[Psd, _Exact]:
        wider = self.fit(replace(psd, lines=(*psd.lines, line)))
        after = self._exact(wider)
        chi2 = 2 * (after.value + wider.log_prior - before.value - psd.log_prior) / before.inflation
        chance = min(n_trials * float(stats.chi2.sf(chi2, _DEGREES_OF_FREEDOM)), 1.0)
        lines = (*wider.lines[:-1], wider.lines[-1]._replace(false_alarm=chance))
        return replace(wider, lines=lines), after

    def with_qpos(self, named: Floats | None, n_searched: int = 1) -> Psd:
        """Fit the continuum with the named QPOs, or else with all that are significant.

        `n_searched` is the number of light curves that share the false-alarm probability.
        """
        duration, nyquist = self.grid.longest_block, 0.5 / self.grid.cadence
        require_within(named, duration, nyquist)
        psd = self._in_new_modes(self._in_new_modes(self._first_model()))
        if named is not None and not named.size:
            return psd
        found = self._exact(psd)
        for freq in [] if named is None else named:
            low, high = centres = centres_around(freq, duration, named)
            line = self._strongest_peak(found, low, high)[1]._replace(centres=centres)
            psd, found = self._with_line(
                psd, found, line, n_searched * max((high - low) * duration, 1)
            )
        if named is not None:
            return psd
        for _ in range(MOST_QPOS):
            gain, line = self._strongest_peak(found, FEWEST_CYCLES / duration, nyquist)
            n_trials = n_searched * float(self._n_trials(line.centre))
            needed = stats.chi2.isf(priors.QPO_FALSE_ALARM / n_trials, _DEGREES_OF_FREEDOM)
            if 2 * gain < WORTH_A_FIT * needed:
                break
            wider, after = self._with_line(psd, found, line, n_trials)
            if wider.lines[-1].false_alarm >= priors.QPO_FALSE_ALARM:
                break
            psd, found = wider, after
        # Broad humps stayed until now, so that later peaks were tested against a good continuum.
        continuum, *peaks = psd.components
        lines = tuple(
            line
            for line, peak in zip(psd.lines, peaks, strict=True)
            if is_narrow_peak(line.centre, line.half_width, peak.max() / continuum[peak.argmax()])
        )
        return psd if lines == psd.lines else self.fit(replace(psd, lines=lines))
