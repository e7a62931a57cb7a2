import tracemalloc
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable
from helpers import assert_same_lags
from numpy.testing import assert_allclose

import stingray_lagstats as sl

TIME = 1005 + 10.0 * np.arange(30)
RATE = np.round(3 + np.sin(np.arange(30)), 3)
ERROR = np.full(30, 0.25)


def table(header="", row="{t},{r},{e}", end="\n"):
    rows = [row.format(t=t, r=r, e=e) for t, r, e in zip(TIME, RATE, ERROR, strict=True)]
    return end.join([header] * bool(header) + rows) + end


def read(text, encoding="utf-8", **options):
    Path("a.txt").write_bytes(text.encode(encoding))
    return sl.read_lightcurve("a.txt", **options)


LAYOUTS = {
    "csv": table("time,rate,error"),
    "bare": table(),
    "tsv": table("TIME\tRATE\tERROR", "{t}\t{r}\t{e}"),
    "spaces": table("  Time   Rate  Err", "  {t}   {r}  {e} "),
    "commented header": table("# made by hand\n# time rate error", "{t} {r} {e}"),
    "title": table("Mrk 335, 0.3-10 keV, 2006\nTime (s),Rate (ct/s),Error (ct/s)"),
    "reordered": table("rate_err,rate,time", "{e},{r},{t}"),
    "quoted": table('"time","rate","error"', '"{t}","{r}","{e}"'),
    "semicolons": table("time;rate;error", "{t};{r};{e}").replace(".", ","),
    "windows": table("time,rate,error", end="\r\n"),
    "blank rows": table("time,rate,error", end="\n\n") + ",,\n",
    "unsorted": "\n".join(reversed(table().splitlines())),
    "qdp": table("READ SERR 1 2\n! a comment", "{t} 5 {r} {e}"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_ordinary_layouts_read_alike(layout):
    lc = read(LAYOUTS[layout])
    assert_allclose((lc.time, lc.countrate, lc.countrate_err), (TIME, RATE, ERROR))
    assert lc.dt == 10


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(encoding):
    assert_allclose(read(table("# Réf\ntime,rate,error"), encoding).countrate, RATE)


def test_ecsv_units_are_honoured():
    QTable({"time": TIME / 1e3 * u.ks, "rate": RATE * u.ct / u.s}).write("a.ecsv")
    lc = sl.read_lightcurve("a.ecsv")
    assert_allclose((lc.time, lc.countrate), (TIME, RATE))


@pytest.mark.parametrize(
    ("layout", "cell"), [("csv", ""), ("csv", "NaN"), ("spaces", "NO"), ("qdp", "NO")]
)
def test_missing_cells_are_gaps(layout, cell):
    lc = read(LAYOUTS[layout].replace(str(RATE[4]), cell))
    assert_allclose(lc.gti, [[1000, 1040], [1050, 1300]])


def test_columns_can_be_chosen():
    text = table("when,hard,soft", "{t},{e},{r}")
    with pytest.raises(ValueError, match="time, hard, soft"):
        read(table("time,hard,soft"))
    assert_allclose(read(text, time_column="when", rate_column="SOFT").countrate, RATE)
    assert_allclose(read(text, time_column=0, rate_column=2).countrate, RATE)


@pytest.mark.parametrize("header", ["mjd rate", "time rate", ""])
@pytest.mark.parametrize("digits", [5, 6, 8])
def test_rounded_mjds_give_the_clean_result(curves, header, digits):
    kept = np.arange(3000) // 10 != 120
    for name, lc in zip("ab", curves, strict=True):
        rows = np.column_stack([lc.time, lc.countrate])[kept]
        np.savetxt(f"{name}.s", rows)
        rows[:, 0] = 58_123.4567 + rows[:, 0] / 86_400
        np.savetxt(f"{name}.d", rows, (f"%.{digits}f", "%.17g"), header=header)
    assert_same_lags(sl.lag_spectrum("a.d", "b.d", 10_000), sl.lag_spectrum("a.s", "b.s", 10_000))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no table"),
        ("time,rate\n1,2\n", "needs more"),
        (table("time,rate,error").replace(str(RATE[4]), "3.x"), "line 6: '3.x'"),
        (table("time rate error", "{t} {r} {e}").replace(f" {RATE[4]}", ""), "line 6 has 2 cell"),
        (table("time,rate,error").replace("1045.0", "#REF!"), "'#REF!'"),
        (table() + "1005.0,1,1\n", "repeats the time"),
        (table() + "1e17,1,1\n", "wild time stamp"),
        ("\n".join(f"{t**1.1:.3f} 1" for t in TIME), "likelihood_lags"),
        ("\n".join(f"{55_000 + i} {i}" for i in range(30)), "seconds or days"),
        ("PK\x03\x04\0\0binary", "neither FITS nor text"),
    ],
    ids=lambda value: value if len(value) < 22 else "",
)
def test_ambiguous_tables_name_the_cause(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_an_oversized_table_is_refused_unread():
    with Path("huge.csv").open("wb") as stream:
        stream.truncate(600_000_000)
    with pytest.raises(ValueError, match="limit of 500 MB"):
        sl.read_lightcurve("huge.csv")


@pytest.mark.parametrize(
    ("header", "row", "first"),
    [
        ("time,rate", '"{t:,}",5.1{i}', 1000),
        ("time,rate", "{t:,},5.1{i}", 1000),
        ("time,rate", "{t:,},5.1{i}", 1100),
        ("time,rate", "{t:,},5.1{i}", 500),
        ("time,rate", '{t},"{t:,}.5"', 500),
        ("time\trate", "{t:,}\t5", 500),
        ("time;rate", "{t:_};5,1{i}", 1000),
        ("time;rate", "{t:_};5", 500),
        ("time\trate", "{t:_}\t5", 500),
        ("time rate", "{t:,} 5.1{i}", 2_000_000),
    ],
)
def test_thousands_separators_are_refused_by_name(header, row, first):
    rows = [row.format(t=first + 100 * i, i=i).replace("_", ".") for i in range(9)]
    with pytest.raises(ValueError, match="thousands"):
        read("\n".join([header, *rows]))


@pytest.mark.parametrize("row", ["{t:.3f},{r:.3f}", "{t:.3f};{r:.3f}", "{t:.3f}\t{r:.3f}"])
def test_three_decimals_are_no_thousands(row):
    text = "\n".join(row.format(t=t, r=r) for t, r in zip(TIME / 20, RATE, strict=True))
    assert_allclose(read(text.replace(".", ",") if ";" in row else text).countrate, RATE)


def test_a_long_file_is_read_across_blocks_in_five_times_its_size():
    index = np.arange(200_000)
    lines = [f"{1000 + i},{10 + i % 7}" for i in index]
    lines[150_000] = "# a remark\r\n151000,"
    text = "\r\n".join(["time,counts", *lines])
    Path("a.txt").write_text(text, newline="")
    tracemalloc.start()
    lc = sl.read_lightcurve("a.txt")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * len(text)
    assert_allclose(lc.counts, np.delete(10 + index % 7, 150_000))
    with pytest.raises(ValueError, match=r"line 190003: '1,5' has a ','"):
        read(text.replace("191000,16", '191000,"1,5"'))


def test_a_bad_first_row_is_not_taken_for_the_header():
    with pytest.raises(ValueError, match="line 2: 'about 1"):
        read("hard,soft\nabout 1,2\n3,4\n5,6\n", time_step=1, rate_column=0)
