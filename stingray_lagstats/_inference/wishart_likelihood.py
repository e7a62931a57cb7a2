"""The complex Wishart (debiased Whittle) likelihood of averaged periodograms (Eq. N15)."""

import numpy as np

from .._common.arrays import Complexes, Floats
from .._statistics.periodograms import SpectralMatrix

# Keeps the likelihood finite for noise-free bands that are fully coherent.
_LEAST_INCOHERENCE = 1e-9
_IDENTITY = np.array([1.0, 1.0, 0.0, 0.0])[:, None]
PHASE_ROW = 3


class Whitening:
    """The linear map that turns a model's spectral matrix Σ into the identity.

    A Hermitian matrix becomes four rows: the reference's power, the band's incoherent power,
    and the cross spectrum along and across the model's. For an average of m periodograms
    drawn from Σ they are uncorrelated, each with variance 1/m.
    """

    def __init__(self, model: SpectralMatrix) -> None:
        self._reference = model.reference_power
        self._transfer = model.cross / model.reference_power
        coherent = np.abs(self._transfer) ** 2 * model.reference_power
        self._own = np.maximum(model.power - coherent, 0) + _LEAST_INCOHERENCE * model.power
        self._rotation = np.exp(-1j * np.angle(model.cross)) * np.sqrt(
            2 / (self._reference * self._own)
        )

    def __call__(self, matrix: SpectralMatrix) -> Floats:
        """Return the four rows, on the second axis from the end."""
        unexplained = matrix.cross - self._transfer * matrix.reference_power
        own = matrix.power - (self._transfer.conj() * (matrix.cross + unexplained)).real
        across = unexplained * self._rotation
        rows = [matrix.reference_power / self._reference, own / self._own, across.real, across.imag]
        return np.stack(rows, axis=-2)

    def residuals(self, data: SpectralMatrix) -> Floats:
        """Return the whitened difference between the data and the model."""
        return self(data) - _IDENTITY

    def log_likelihood(self, data: SpectralMatrix, m: Floats) -> float:
        """Return ``-Σ m (ln det Σ + tr(Σ⁻¹ S))``."""
        trace = self(data)[:2].sum(axis=0)
        return -float(m @ (np.log(self._reference) + np.log(self._own) + trace))


class WishartLikelihood:
    """Periodograms that are taken as independent between frequency bins.

    The methods are those of `GaussianLikelihood`. Moments have the shape ``(3, n_bins + 1)``: the
    signal's mean periodograms and cross-periodogram, and last the noise powers.

    Parameters
    ----------
    segments : SpectralMatrix
        With a row for each segment, or one for their average.
    weights : numpy.ndarray
        The independent estimates that each frequency bin adds; zero leaves it out.
    white_noise : numpy.ndarray
        The mean periodogram of noise of unit power.
    """

    def __init__(self, segments: SpectralMatrix, weights: Floats, white_noise: Floats) -> None:
        self._segments, self.weights, self._white = segments, weights, white_noise
        self._mean = SpectralMatrix(*(part.mean(axis=0) for part in segments))

    def _with_noise(self, moments: Complexes) -> SpectralMatrix:
        return as_matrix(moments[..., :-1] + moments[..., -1:] * self._white)

    def value(self, moments: Complexes) -> float:
        """Return ln L (Eq. N15)."""
        return Whitening(self._with_noise(moments)).log_likelihood(self._mean, self.weights)

    def derivatives(
        self, moments: Complexes, changes: Complexes, expected: bool = True
    ) -> tuple[Floats, Floats]:
        """Return the score and the information, which is always the expected one."""
        whitening, root = Whitening(self._with_noise(moments)), np.sqrt(self.weights)
        jacobian = (whitening(self._with_noise(changes)) * root).reshape(len(changes), -1)
        score = jacobian @ (whitening.residuals(self._mean) * root).ravel()
        return score, jacobian @ jacobian.T

    def segment_powers(self, moments: Complexes) -> Floats:
        """Return each segment's whitened power, summed over both bands and all frequencies."""
        white = Whitening(self._with_noise(moments))(self._segments)
        return np.asarray(white[:, :2].sum(axis=1) @ self.weights)

    def periodograms(self, moments: Complexes) -> Complexes:
        """Return ``Σ⁻¹ Ŝ Σ⁻¹`` and its expectation Σ⁻¹ (Eq. N22), shape ``(2, 3, n_bins)``."""
        inverse = np.linalg.pinv(as_square(np.array(self._with_noise(moments))), hermitian=True)
        both = np.array([inverse @ as_square(np.array(self._mean)) @ inverse, inverse])
        return np.stack([both[..., 0, 0], both[..., 1, 1], both[..., 0, 1]], axis=1)

    def segment_scores(self, moments: Complexes, changes: Complexes) -> tuple[Floats, Floats]:
        """Return each segment's score and information along each change, ``(n_segments, p)``."""
        whitening = Whitening(self._with_noise(moments))
        jacobian, white = whitening(self._with_noise(changes)), whitening(self._segments)
        weighted = jacobian * self.weights / len(white)
        scores = np.einsum("srf,prf->sp", white - _IDENTITY, weighted)
        # A segment informs in proportion to the power that it holds.
        return scores, white[:, 0] @ np.sum(jacobian * weighted, axis=1).T


def as_square(rows: Complexes) -> Complexes:
    """Return rows of powers and cross spectra, ``(3, n)``, as Hermitian matrices ``(n, 2, 2)``."""
    return np.moveaxis(np.array([[rows[0], rows[2]], [rows[2].conj(), rows[1]]]), -1, 0)


def as_matrix(rows: np.ndarray) -> SpectralMatrix:
    """Return the spectral matrix whose three parts lie along the second axis from the end."""
    return SpectralMatrix(rows[..., 0, :].real, rows[..., 1, :].real, rows[..., 2, :])
