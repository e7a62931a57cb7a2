"""OGIP light curves (OGIP/93-003), as missions write them."""

import re

import numpy as np

from ..._common.arrays import Floats
from ..._common.errors import InputError
from ..._curves.bands import EnergyRange
from ..._curves.intervals import coverage
from ..exposure import is_uncorrected, misfit
from ..missions import mission_of
from ..options import ReadOptions, chosen_band
from ..rows import Rows
from ..stacks import choose_stacked
from ..tables.columns import magnitude_unit, own_errors
from ..tables.selection import FLAGGED, names_telescopes, select_rows
from .bands import stated_band
from .ebounds import channel_bounds
from .gtis import good_times_by_chip
from .timed_table import TimedTable
from .times import timed_rows

# The columns that can hold a light curve, in order of preference, and the names of their errors.
_ERROR_COLUMNS = {
    "RATE": ("ERROR", "RATE_ERR", "RATE_ERROR", "ERR"),
    "NET_RATE": ("ERR_RATE",),
    "COUNT_RATE": ("COUNT_RATE_ERR",),
    "COUNTS": ("COUNTS_ERR", "STAT_ERR", "ERROR"),
    "NET_COUNTS": ("NET_ERR",),
    "PDCSAP_FLUX": (),
    "SAP_FLUX": (),
    "FLUX": ("FLUX_ERROR", "ERROR", "FLUXERR", "E_FLUX"),
    "CORR_RATE": (),
    "MAG": ("MAGERR", "E_MAG", "ERROR"),
}
FLUX_COLUMN = re.compile(rf"({'|'.join(_ERROR_COLUMNS)})(\d*)")


def _flux_columns(table: TimedTable, options: ReadOptions) -> list[str]:
    """Return the columns of the preferred kind: one, or one per band as in RATE1, RATE2."""
    if options.rate_column is not None:
        return [table.chosen(options.rate_column, "rate_column")]
    matches = [match for name in table.names if (match := FLUX_COLUMN.fullmatch(name))]
    kind = min((match[1] for match in matches), key=list(_ERROR_COLUMNS).index)
    return [kind] if kind in table.names else [match[0] for match in matches if match[1] == kind]


def _error_column(table: TimedTable, flux: str, options: ReadOptions) -> str | None:
    if options.error_column is not None:
        return table.chosen(options.error_column, "error_column")
    match = FLUX_COLUMN.fullmatch(flux)
    names = [name + match[2] for name in _ERROR_COLUMNS[match[1]]] if match else []
    names += [f"{flux}_ERR", f"{flux}_ERROR", f"ERR_{flux}", flux.replace("RATE", "ERROR")]
    names += [table.names[column] for column in own_errors(table.names, table.names.index(flux))]
    return next((name for name in names if name in table.names and name != flux), None)


def _add_exposure(rows: Rows, table: TimedTable, stated: Floats | None) -> None:
    """Find each bin's exposure, and whether the flux still has to be divided by it."""
    rows.exposure, rows.is_corrected = stated, not rows.is_counts
    # UVOT's rates are corrected, and a sum of its images may span far more than their exposure.
    if rows.step is None or table.is_photometry:
        return
    widths = rows.step if rows.widths is None else rows.widths
    if stated is None and "EXPOSURE" in table.names and table.unit("EXPOSURE") in ("s", "sec"):
        rows.exposure = stated = table.column("EXPOSURE") / widths
    if by_chip := good_times_by_chip(table, rows.stamps):
        # Where the file does not say which CCD the source was on, its dropouts do.
        shares = (coverage(gti, rows.stamps, widths) for gti in by_chip)
        share, rows.gti = min(
            zip(shares, by_chip, strict=True), key=lambda s: misfit(rows.flux, s[0])
        )
        rows.exposure = share if stated is None else stated
    if rows.is_counts or rows.exposure is None:
        return
    counts = rows.flux * widths
    uncorrected = is_uncorrected(counts, rows.exposure)
    if stated is not None:
        # Beside a stated exposure, only plain counts with their Poisson errors overrule OGIP.
        variance = np.nan if rows.error is None else (rows.error * widths) ** 2
        is_plain = np.allclose(variance, counts, rtol=1e-4, equal_nan=True)
        uncorrected = uncorrected and is_plain
    elif uncorrected is None:
        is_raw = table.keyword("DEADAPP") not in (True, "T")
        uncorrected = is_raw and mission_of(rows.instrument).uncorrected_rates
    rows.is_corrected = not uncorrected


def _bands(table: TimedTable, n_bands: int) -> list[EnergyRange | None]:
    """Return the bands' ranges: from EBOUNDS if a row is a spectrum, and else from the header."""
    bounds = channel_bounds(table) if n_bands > 1 else None
    if bounds is not None and bounds.channel.size == n_bands:
        return [EnergyRange(float(a), float(b)) for a, b in zip(*bounds[1:], strict=True)]
    return [stated_band(table, index, n_bands) for index in range(n_bands)]


def _flag_bad_rows(rows: Rows, table: TimedTable) -> None:
    """Mark the spectra that Fermi GBM calls bad, and UVOT's saturated exposures."""
    flag = "SATURATED" if table.is_photometry else "QUALITY" if "ENDTIME" in table.names else None
    if flag in table.names and (values := table.column(str(flag))).ndim == 1:
        rows.flag(values > 0, FLAGGED)


def read_ogip(table: TimedTable, options: ReadOptions) -> Rows:
    """Read one band of a light-curve table."""
    columns = _flux_columns(table, options)
    if not table.hdu.header["NAXIS2"]:
        raise InputError(f"{table.name} has no rows. Extract it again.")
    shape = table.hdu.data[columns[0]].shape
    n_bands = shape[1] if len(shape) > 1 else len(columns)
    bands = _bands(table, n_bands)
    labels = [str(band or "") for band in bands]
    index = chosen_band(options.band_index, labels, table.name) if n_bands > 1 else 0
    name, energy = columns[index if len(shape) == 1 else 0], bands[index]
    # Among RATE1 and RATE2, a column that was chosen by name is still one band of several.
    number = int(found[2]) if (found := FLUX_COLUMN.fullmatch(name)) and found[2] else index + 1
    if options.rate_column is not None and len(shape) == 1:
        siblings = [n for n in table.names if found and n.rstrip("0123456789") == found[1]]
        energy = stated_band(table, number - 1, len(siblings)) if found else None

    def of_band(column: str) -> Floats:
        values = table.column(column)
        return np.ascontiguousarray(values[:, index]) if values.ndim > 1 else values

    rows = timed_rows(table, of_band(name), options)
    rows.energy, rows.instrument = energy, table.instrument
    if rows.instrument and table.keyword("CHANTYPE") == "PHA":
        rows.instrument = rows.instrument._replace(gain=None)
    unit = table.unit(name).lower()
    rows.is_counts = not re.search("/|-1", unit) and (
        "COUNTS" in name or ("RATE" not in name and unit in ("count", "counts", "ct"))
    )
    rows.magnitudes = magnitude_unit(f"{name} ({unit})")
    rows.unit_hint = "ogip" if re.search("RATE|COUNTS", name) else None
    if error := _error_column(table, name, options):
        rows.error = of_band(error)
    elif rows.is_counts:
        rows.error = np.sqrt(np.abs(rows.flux))
    in_vector = f"[{index}]" * (len(shape) > 1)
    rows.read = rows.read._replace(flux=name + in_vector, error=error and error + in_vector)
    exposure = next((n for n in (f"FRACEXP{number}", "FRACEXP") if n in table.names), None)
    _add_exposure(rows, table, of_band(exposure) if exposure else None)
    _flag_bad_rows(rows, table)
    columns_of = table.as_table()
    header = columns_of.headers[0]
    select_rows(rows, columns_of, header, options, [table.names.index(name)])
    choose_stacked(
        rows, None if n_bands > 1 else options.band_index, None, names_telescopes(header)
    )
    return rows
