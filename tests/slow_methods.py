"""Slow, plain versions of the fast numerics, which share no code with them."""

import numpy as np
from scipy import signal


def direct_periodogram(model, n, dt, bin_width, indices=None, orders=40, nodes=16, taper=None):
    """Integrate Eq. 13 over Eq. 8 on a fixed grid, one Fourier frequency at a time."""
    duration = n * dt
    x, w = np.polynomial.legendre.leggauss(nodes)
    edges = np.concatenate([np.geomspace(1e-14, 1, 400)[:-1], np.arange(1, orders * n + 1)])
    width = np.diff(edges)[:, None] / duration
    freq = (edges[:-1, None] / duration + width * (x + 1) / 2).ravel()
    weighted = (width * w / 2).ravel() * model(freq) * np.sinc(freq * bin_width) ** 2
    window = np.ones(n) if taper is None else signal.get_window(taper, n)

    def kernel(nu, p):
        if taper is None:
            turn = np.pi * (nu * dt - p / n)
            return dt / n * (np.sin(np.pi * nu * duration) / np.sin(turn)) ** 2
        weights = window * np.exp(-2j * np.pi * p * np.arange(n) / n)
        response = np.polyval((weights - weights.mean())[::-1], np.exp(2j * np.pi * nu * dt))
        return dt * np.abs(response) ** 2 / np.sum(window**2)

    indices = range(1, (n + 1) // 2) if indices is None else indices
    return np.array(
        [kernel(freq, p) @ weighted + kernel(-freq, p) @ weighted.conj() for p in indices]
    )


def literal_pair(model, n_bins, dt, rng, fine=100, sampled=False):
    """Follow Sect. 4: Timmer-Koenig at a fine step, a phase-shifted partner, then binning."""
    n, step = n_bins * fine, dt / fine
    freq = np.fft.rfftfreq(n, step)[1:]
    amplitude = np.sqrt(model.psd(freq) * n / (4 * step))
    spectrum = amplitude * (rng.standard_normal(freq.size) + 1j * rng.standard_normal(freq.size))
    shifted = spectrum * np.exp(-2j * np.pi * freq * model.lag(freq))
    curves = [1 + np.fft.irfft(np.append(0, part), n) for part in (shifted, spectrum)]
    blocks = np.reshape(curves, (2, n_bins, fine))
    return blocks[..., 0] if sampled else blocks.mean(axis=-1)


def segment_spectra(band, reference, n, dt):
    """Return both periodograms and the cross-periodogram of each segment, for a mean of one."""
    first, second = (
        np.fft.rfft(np.reshape(curve[: len(curve) // n * n], (-1, n)))[:, 1 : (n + 1) // 2]
        for curve in (band, reference)
    )
    scale = 2 * dt / n
    return scale * np.abs(first) ** 2, scale * np.abs(second) ** 2, scale * first.conj() * second
