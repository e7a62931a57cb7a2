"""A stingray cross spectrum as an `Estimate`, with its known silent faults refused."""

from typing import Any

import numpy as np

from .._common.arrays import Floats
from .._common.errors import InputError, warn
from .._statistics.grouping import bins_from_centres
from .._statistics.periodograms import SpectralMatrix
from .._statistics.recipe import FEWEST_BINS, Recipe
from .estimate import Estimate
from .provenance import Provenance
from .stingray_segments import RATES_FAULT, USE_OURS, segments_of, with_segments


def unnormalised_matrix(cs: Any) -> SpectralMatrix:
    """Return the only powers that give Eq. 23 under every norm and power type."""
    if getattr(cs, "type", None) == "powerspectrum":
        raise InputError(f"This is a power spectrum, which has no lags. {USE_OURS}")
    if getattr(cs, "freq", None) is None or getattr(cs, "unnorm_power", None) is None:
        raise InputError(f"This {type(cs).__name__} holds no averaged cross spectrum. {USE_OURS}")
    powers: list[Any] = [getattr(cs, f"unnorm_pds{side}", None) for side in (1, 2)]
    if powers[0] is None:
        powers = [getattr(getattr(cs, f"pds{side}", None), "unnorm_power", None) for side in (1, 2)]
    if any(power is None or np.shape(power) != np.shape(cs.freq) for power in powers):
        raise InputError(
            "This cross spectrum lacks its power spectra (pds1 and pds2), and so its coherence; "
            "stingray drops them from slices and files. Make it again, and save it with "
            "cs.lagstats.write."
        )
    band, reference = (np.array(np.real(power), dtype=float) for power in powers)
    return SpectralMatrix(band, reference, np.array(cs.unnorm_power, dtype=complex))


def _require_signal(cs: Any, matrix: SpectralMatrix) -> None:
    if not all(np.isfinite(part).all() for part in matrix):
        raise InputError(
            f"This cross spectrum holds NaN, from gaps in its light curves. {USE_OURS}"
        )
    # Time stamps that are taken for events give one count per bin, and none in a gap.
    are_stamps = cs.nphots1 == cs.nphots2 <= cs.n + 2 and np.array_equal(*matrix[:2])
    for power, photons in zip(matrix[:2], (cs.nphots1, cs.nphots2), strict=True):
        if not photons > 0:
            raise InputError(
                "A light curve's mean is not positive. If it was subtracted, add it back."
            )
        if are_stamps or power[np.asarray(cs.freq) > 0].max() < 1e-24 * photons**2:
            raise InputError(
                f"stingray saw a constant light curve here, or the same one twice. {RATES_FAULT}"
            )


def _recipe_of(cs: Any, freq: Floats, m: Floats) -> Recipe | None:
    """Return the recipe that has these positive frequencies, if there is one."""
    dt = float(f"{float(cs.dt):.15g}")
    # stingray's FAD keeps no segment size, and takes n as twice the number of frequencies.
    sizes = [cs.n] if getattr(cs, "segment_size", None) else [cs.n + 2, cs.n + 1, cs.n]
    found = [bins_from_centres(Recipe(int(n), dt, dt), freq) for n in sizes]
    return min(filter(None, found), key=lambda r: np.ptp(m / r.widths), default=None)


def estimate_from(cs: Any) -> Estimate:
    """Return the estimate in a stingray cross spectrum, recovering any rebinning."""
    matrix = unnormalised_matrix(cs)
    if np.max(cs.m) <= 1 or cs.n < FEWEST_BINS:
        raise InputError(
            f"This spectrum averages m = {np.max(cs.m):g} estimate of {cs.n} bins, so its "
            "coherence is one and its lags have no errors. Merge its frequencies with rebin_log, "
            "or use an AveragedCrossspectrum with 20 or more segments."
        )
    _require_signal(cs, matrix)
    kept = np.asarray(cs.freq) > 0
    m = np.broadcast_to(cs.m, kept.shape)[kept]
    recipe = _recipe_of(cs, np.asarray(cs.freq, dtype=float)[kept], m)
    if recipe is None or recipe.is_cut or (recipe.edges is not None and not kept.all()):
        raise InputError(
            "These frequencies are not the Fourier frequencies or a rebinning of them all. Take "
            "cs.lagstats from the original spectrum, and rebin that."
        )
    n_segments = round(float(np.median(m / recipe.widths)))
    measured = segments_of(cs, recipe, n_segments)
    notes = []
    if getattr(cs, "channels_overlap", False):
        notes.append(
            "The reference contains the band (channels_overlap). Their shared noise raises the "
            "coherence and pulls the lags towards zero: subtract the band from the reference."
        )
        warn(notes[0])
    photons = np.array([cs.nphots1, cs.nphots2], dtype=float)
    scales = 2 * recipe.segment_size / np.append(photons**2, photons.prod())
    fractional = SpectralMatrix(
        *(part[kept] * scale for part, scale in zip(matrix, scales, strict=True))
    )
    rates = tuple((photons / recipe.segment_size).tolist())
    provenance = Provenance(("data1",), ("data2",), mean_rate=rates, notes=tuple(notes))
    averages = Estimate(recipe, fractional, (n_segments,), provenance)
    return averages if measured is None else with_segments(averages, measured)
