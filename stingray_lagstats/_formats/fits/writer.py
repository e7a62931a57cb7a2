"""A light curve as an OGIP FITS file (OGIP/93-003)."""

from pathlib import Path

import numpy as np
from astropy.io import fits

from ..._common.arrays import Floats
from ..._version import __version__


def write_ogip(
    path: Path, time: Floats, rate: Floats, error: Floats, dt: float, gti: Floats, history: str
) -> None:
    """Write bin centres, rates and GTIs, in the form that stingray reads too."""
    columns = (
        ("TIME", "s", time),
        ("RATE", "count/s", rate),
        ("ERROR", "count/s", error),
        ("FRACEXP", None, np.ones(time.size)),
    )
    tables = {"RATE": columns, "GTI": (("START", "s", gti[:, 0]), ("STOP", "s", gti[:, 1]))}
    hdus = [fits.PrimaryHDU()] + [
        fits.BinTableHDU.from_columns(
            [fits.Column(name, "D", unit, array=values) for name, unit, values in content],
            name=label,
        )
        for label, content in tables.items()
    ]
    shared = {
        "TELESCOP": "SIMULATED",
        "INSTRUME": "NONE",
        "CREATOR": f"stingray_lagstats {__version__}",
    }
    shared_times = {
        "MJDREF": 0.0,
        "TIMEZERO": 0.0,
        "TSTART": float(gti[0, 0]),
        "TSTOP": float(gti[-1, 1]),
    }
    for hdu in hdus:
        hdu.header.update(shared, TIMEUNIT="s", HDUCLASS="OGIP", **shared_times)
    hdus[1].header.update(
        HDUCLAS1="LIGHTCURVE", HDUCLAS2="TOTAL", HDUCLAS3="RATE", TIMEDEL=dt, TIMEPIXR=0.5
    )
    hdus[1].header["HISTORY"] = history.encode("unicode_escape").decode()
    hdus[2].header["HDUCLAS1"] = "GTI"
    fits.HDUList(hdus).writeto(path)
