"""A `Measurement` as a table, and as ECSV, FITS or PHA files."""

import base64
from dataclasses import asdict, astuple
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import QTable

from .._averaging.provenance import Provenance, described_bands
from .._checks.checklist import Checklist, Verdict
from .._common.safe_writing import atomic_output
from .._formats.results.files import Extensions, ResultFormat, format_of
from .._formats.results.pha import LagChannels, write_pha
from .campaign import Campaign, Samples
from .measurement import Measurement

FORMAT = ResultFormat("LikelihoodLags", 4, "set of likelihood lags")
_POINTS = ("BAND", "REFERENCE")
_SAMPLING = ("cadence", "width", "is_fractional", "has_errors", "shares_noise", "shift")


def to_table(found: Measurement) -> QTable:
    """Return the bins as columns with units, and the rest but for the points as metadata."""
    columns = {
        "freq_low": found.edges[:-1] * u.Hz,
        "freq_high": found.edges[1:] * u.Hz,
        "freq": found.freq * u.Hz,
        "lag": found.lag * u.s,
        "lag_err": found.lag_err * u.s,
        "reliable": found.reliable,
        "intrinsic_coherence": found.intrinsic_coherence,
        "intrinsic_coherence_err": found.intrinsic_coherence_err,
        "phase": found.phase * u.rad,
        "phase_err": found.phase_err * u.rad,
        "turn_in_doubt": found.turn_in_doubt,
    }
    meta = {
        "lag_covariance": found.lag_covariance,
        "qpos": [dict(row) for row in found.qpos],
        "delays": found.delays,
        "settings": {"dt": found.dt, "chosen": found.chosen, "named_qpos": found.named_qpos},
        "sampling": {name: getattr(found.campaign, name) for name in _SAMPLING},
        "provenance": asdict(found.provenance),
        "verdicts": [astuple(verdict) for verdict in found.checklist],
    }
    return FORMAT.table(columns, meta)


def to_channels(found: Measurement) -> LagChannels:
    """Return the lags as XSPEC's channels."""
    source = found.provenance
    return LagChannels(
        low=found.edges[:-1],
        high=found.edges[1:],
        unit="Hz",
        lag=found.lag,
        lag_err=found.lag_err,
        reliable=found.reliable,
        leakage="none",
        **described_bands(source),
    )


def write(
    found: Measurement, target: Any, file_format: str | None, overwrite: bool, **enclosed: str
) -> None:
    """Write a file whole or not at all, with any `ResultFormat.enclosed` result."""
    file_format = format_of(target, file_format, ("ecsv", "fits", "pha"))
    if file_format == "pha":
        write_pha(target, to_channels(found), overwrite)
        return
    sides = found.campaign.band, found.campaign.reference
    points = {name: np.array(side, "<f8") for name, side in zip(_POINTS, sides, strict=True)}
    table = to_table(found)
    table.meta |= enclosed
    with atomic_output(target, overwrite) as draft:
        if file_format == "fits":
            FORMAT.write_fits(table, draft, points)
        else:
            # YAML takes seconds over thousands of numbers.
            table.meta["points"] = {k: base64.b64encode(v.data).decode() for k, v in points.items()}
            FORMAT.write_ecsv(table, draft)


def _samples(name: str, meta: Any, extensions: Extensions) -> Samples:
    rows = extensions.get(name)
    if rows is None:
        rows = np.frombuffer(base64.b64decode(meta["points"][name]), "<f8")
    time, value, variance, *labels = rows.reshape(len(Samples._fields), -1)
    return Samples(time, value, variance, *(label.astype(int) for label in labels))


def _from_table(table: Any, extensions: Extensions) -> Measurement:
    meta = table.meta

    def column(name: str, unit: Any) -> np.ndarray:
        return np.array(table[name].to_value(unit), dtype=float)

    def with_gaps(name: str) -> np.ndarray:
        return np.array(np.ma.filled(table[name], np.nan), dtype=float)

    if meta["format_version"] == 1:
        table["intrinsic_coherence_err"] = np.nan
    if meta["format_version"] < 3:
        table["turn_in_doubt"], meta["qpos"], meta["delays"] = False, (), ()
    if np.any(np.diff(column("freq_low", u.Hz)) <= 0):
        raise ValueError("its rows are not in order of frequency")
    band, reference = (_samples(name, meta, extensions) for name in _POINTS)
    return Measurement(
        Campaign(band, reference, **meta["sampling"]),
        Provenance(**meta["provenance"]),
        Checklist(tuple(Verdict(*fields) for fields in meta["verdicts"])),
        **meta["settings"],
        edges=np.append(column("freq_low", u.Hz), column("freq_high", u.Hz)[-1]),
        freq=column("freq", u.Hz),
        lag=column("lag", u.s),
        lag_covariance=np.reshape(meta["lag_covariance"], (len(table), len(table))),
        reliable=np.array(table["reliable"], dtype=bool),
        intrinsic_coherence=with_gaps("intrinsic_coherence"),
        intrinsic_coherence_err=with_gaps("intrinsic_coherence_err"),
        turn_in_doubt=np.array(table["turn_in_doubt"], dtype=bool),
        qpos=meta["qpos"],
        delays=meta["delays"],
    )


def read(source: Any) -> Measurement:
    """Read what `write` wrote as ECSV or FITS."""
    return FORMAT.read(source, _from_table)
