"""An `Estimate` as a table, and as ECSV, FITS, PHA or flx2xsp files."""

import base64
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._averaging.estimate import Estimate, SegmentLog
from .._averaging.provenance import Provenance, described_bands
from .._bias.of_source import tapered_averages
from .._checks.guidelines import steady_lag
from .._common.arrays import true_runs
from .._common.errors import InputError, warn
from .._common.safe_writing import atomic_output
from .._formats.results.files import Extensions, ResultFormat, format_of
from .._formats.results.pha import LagChannels, write_pha
from .._statistics.bursts import Burst
from .._statistics.noise_floor import Floor
from .._statistics.periodograms import Coefficients, SpectralMatrix, coherence_error
from .._statistics.recipe import Recipe
from .coherence import noise_levels

FORMAT = ResultFormat("LagSpectrum", 4, "lag spectrum")


def to_table(estimate: Estimate) -> QTable:
    """Return the results as columns with units, and all else that defines them as metadata."""
    matrix, recipe = estimate.matrix, estimate.recipe
    columns = {
        "freq": recipe.freq * u.Hz,
        "lag": estimate.lag * u.s,
        "lag_err": estimate.lag_err * u.s,
        "reliable": estimate.reliable,
        "coherence": estimate.coherence,
        "coherence_err": coherence_error(estimate.coherence, estimate.m),
        "phase": estimate.phase * u.rad,
        "phase_err": estimate.phase_err * u.rad,
        "m": estimate.m,
        "power": matrix.power / u.Hz,
        "reference_power": matrix.reference_power / u.Hz,
        "cross_real": matrix.cross.real / u.Hz,
        "cross_imag": matrix.cross.imag / u.Hz,
    }
    meta = {
        "nu_crit": estimate.selection.nu_crit,
        "nu_max": estimate.nu_max,
        "nu_crit_method": estimate.selection.method,
        "errors": estimate.errors,
        "shared": estimate.shared,
        "shared_err": estimate.shared_err,
        "floor": estimate.floor._asdict(),
        "effective_segments": estimate.effective_segments,
        "burst": estimate.burst and estimate.burst._asdict(),
        "steady_lag": (verdict := steady_lag(estimate)) and astuple(verdict),
        "segments_per_stretch": estimate.runs,
        "occupied_share": estimate.occupied,
        "settings": recipe.settings | asdict(recipe),
        "provenance": asdict(estimate.provenance),
    }
    if recipe.is_cut:
        meta["noise_levels"] = noise_levels(estimate)
    return FORMAT.table(columns, meta)


def _with_tapered(estimate: Estimate) -> QTable:
    """Return the table, with the tapered spectra that predict the bias without the segments."""
    table = to_table(estimate)
    if tapered := tapered_averages(estimate):
        power, reference, cross = tapered.matrix
        numbers = [tapered.recipe.bin_edges, power, reference, cross.real, cross.imag]
        table.meta["tapered"] = base64.b64encode(np.concatenate(numbers, dtype="<f8").data).decode()
    return table


def _write_fits(estimate: Estimate, path: Path) -> None:
    extensions: Extensions = {}
    if estimate.coefficients is not None:
        extensions["SEGMENTS"] = np.stack(estimate.coefficients).view(np.float32)
    if estimate.log is not None:
        extensions["SEGMENT_LOG"] = np.vstack(estimate.log)
    FORMAT.write_fits(
        to_table(estimate) if extensions else _with_tapered(estimate),
        path,
        extensions,
        TIMEDEL=(estimate.recipe.dt, "[s] bin size"),
        SEGSIZE=(estimate.recipe.segment_size, "[s] segment size"),
    )


def _write_flx2xsp(estimate: Estimate, path: Path) -> None:
    """Write bin edges, and the lag and its error times the bin's width, for adjoining bins."""
    runs = true_runs(estimate.reliable)
    if not runs.size:
        raise InputError("No lag is reliable, so there is nothing to export. See check().")
    span = slice(runs[0, 0], runs[-1, 1])
    edges = estimate.recipe.bin_edges[span.start : span.stop + 1] / estimate.recipe.segment_size
    reliable = estimate.reliable[span]
    if len(runs) > 1:
        warn(
            f"flx2xsp needs adjoining bins, so {np.count_nonzero(~reliable)} unreliable one(s) "
            "between the reliable bands have a zero lag and a huge error. Ignore them in XSPEC."
        )
    lag = np.where(reliable, estimate.lag[span], 0.0)
    error = np.where(reliable, estimate.lag_err[span], 1e6 * estimate.recipe.segment_size)
    width = np.diff(edges)
    np.savetxt(path, np.column_stack([edges[:-1], edges[1:], lag * width, error * width]), "%.10e")


def to_channels(estimate: Estimate) -> LagChannels:
    """Return the lags as XSPEC's channels."""
    edges, source = estimate.recipe.freq_edges, estimate.provenance
    return LagChannels(
        low=edges[:-1],
        high=edges[1:],
        unit="Hz",
        lag=estimate.lag,
        lag_err=estimate.lag_err,
        reliable=estimate.reliable,
        leakage="present" if np.ptp(estimate.recipe.window) == 0 else "tapered",
        **described_bands(source),
    )


def write(estimate: Estimate, target: Any, file_format: str | None, overwrite: bool) -> None:
    """Write a file whole or not at all."""
    file_format = format_of(target, file_format, ("ecsv", "fits", "pha", "flx2xsp"))
    if file_format == "pha":
        write_pha(target, to_channels(estimate), overwrite)
        return
    with atomic_output(target, overwrite) as draft:
        if file_format == "ecsv":
            FORMAT.write_ecsv(_with_tapered(estimate), draft)
        else:
            (_write_fits if file_format == "fits" else _write_flx2xsp)(estimate, draft)


def _segment_log(rows: np.ndarray, source: Provenance) -> SegmentLog:
    level, rate = rows[2:4], rows[6:8]
    if not rate.size:
        # Up to version 3 the rates follow only if all observations were divided by one mean.
        is_pooled = source.weighting == "pooled" or not rows[1].any()
        rate = level * (np.array(source.mean_rate)[:, None] if is_pooled else np.nan)
    return SegmentLog(rows[0], rows[1].astype(int), level, rows[4:6], rate)


def _from_table(table: Any, extensions: Extensions) -> Estimate:
    meta = table.meta
    settings = {k: v for k, v in meta["settings"].items() if k not in ("sampling", "segment_size")}
    recipe = Recipe(**settings)

    def column(name: str, unit: Any = u.Hz**-1) -> np.ndarray:
        return np.array(table[name].to_value(unit), dtype=float)

    if len(table) != recipe.freq.size or not np.allclose(
        column("freq", u.Hz), recipe.freq, 1e-9, 0
    ):
        raise ValueError(
            f"its {len(table)} rows are not the {recipe.freq.size} frequencies written"
        )
    cross = column("cross_real") + 1j * column("cross_imag")
    matrix = SpectralMatrix(column("power"), column("reference_power"), cross)
    saved: dict[str, Any] = {
        "phase_err": column("phase_err", u.rad),
        "effective_segments": meta["effective_segments"],
        "steady_lag": meta.get("steady_lag"),
    }
    if "floor" in meta:
        saved["floor"] = Floor(**meta["floor"])
    if "noise_levels" in meta:
        saved["noise_levels"] = meta["noise_levels"]
    if "tapered" in meta:
        numbers = np.frombuffer(base64.b64decode(meta["tapered"]), "<f8")
        edges, rest = np.split(numbers, [numbers.size // 5 + 1])
        power, reference, real, imaginary = rest.reshape(4, -1)
        saved["tapered"] = edges, SpectralMatrix(power, reference, real + 1j * imaginary)
    coefficients = log = None
    source = Provenance(**meta["provenance"])
    if "SEGMENTS" in extensions:
        coefficients = Coefficients(*extensions["SEGMENTS"].view(np.complex64))
    if "SEGMENT_LOG" in extensions:
        log = _segment_log(extensions["SEGMENT_LOG"], source)
    return Estimate(
        recipe,
        matrix,
        meta["segments_per_stretch"],
        source,
        meta["errors"],
        coefficients,
        saved,
        log,
        # Version 1 has neither the log nor what follows.
        shared=meta.get("shared", 0.0),
        shared_err=meta.get("shared_err", 0.0),
        burst=Burst(**meta["burst"]) if meta.get("burst") else None,
        occupied=meta.get("occupied_share", 1.0),
    )


def read(source: Any) -> Estimate:
    """Read what `write` wrote as ECSV or FITS."""
    return FORMAT.read(source, _from_table)
