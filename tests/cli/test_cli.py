import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.table import QTable
from helpers import (
    STINGRAYS_WARNINGS,
    agn,
    assert_same_lags,
    assert_within,
    photons,
    write_curve,
    write_fits,
)
from numpy.testing import assert_allclose
from stingray import Lightcurve

import stingray_lagstats as sl
from stingray_lagstats._cli.main import main

ANALYZE = "analyze --band a.lc --reference b.lc"


@pytest.fixture
def run(capsys, curves):
    write_curve("a.lc", curves[0])
    write_curve("b.lc", curves[1])

    def run(command, status=0):
        assert main(shlex.split(command)) == status
        out, err = capsys.readouterr()
        assert err.count("\n") == status
        return " ".join((err if status else out).split())

    return run


def test_demo_needs_no_data_and_prints_no_warnings():
    command = [sys.executable, "-m", "stingray_lagstats", "demo", "-o", "out"]
    done = subprocess.run(command, capture_output=True, check=False)
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"Converged" in done.stdout
    assert sl.LagSpectrum.read("out/lags.ecsv").reliable.any()
    for name in ("demo", "lags", "fit"):
        assert Path(f"out/{name}.png").read_bytes().startswith(b"\x89PNG")
    shares = np.array(re.findall(r"(\d+)% ± (\d+)%", done.stdout.decode()), dtype=float)
    usual, unbiased = ((100 - part[:, 0]) / part[:, 1] for part in (shares[::2], shares[1::2]))
    assert len(shares) == 4
    assert usual.min() > 4 > np.abs(unbiased).max()
    assert sl.LikelihoodLags.read("out/likelihood.ecsv").reliable.all()
    assert sl.LagEnergySpectrum.read("out/lag_energy.ecsv").reliable.all()


def test_analyze_summarises_and_writes(run, lags):
    text = run(f"{ANALYZE} --segment-size 10ks")
    for part in ("band lags the reference", "30 of 10 ks", "300 ks used", "ν_crit =", "PASS noise"):
        assert part in text
    assert_same_lags(sl.LagSpectrum.read("out/lags.ecsv"), lags)


def test_analyze_overwrites_nothing_unless_told(run):
    Path("out").mkdir()
    Path("out/lags.png").write_text("precious")
    assert "--overwrite" in run(ANALYZE, 1)
    assert [path.read_text() for path in Path("out").iterdir()] == ["precious"]
    assert "Chose the segment length: 15 ks" in run(f"{ANALYZE} --overwrite")


def test_analyze_fits_and_exports(run, curves):
    options = "--segment-size 10ks --taper tukey:0.5 --overlap 0.5 --errors jackknife --xspec"
    run(f"{ANALYZE} {options} --fit powerlaw:index=0 --fix index")
    lags = sl.lag_spectrum(*curves, 1e4, taper=("tukey", 0.5), overlap=0.5, errors="jackknife")
    delay = lags.fit(sl.ConstantLag()).params["delay"]
    assert_allclose(QTable.read("out/fit.ecsv")["value"], (delay, 0), 1e-2)
    assert_allclose(np.loadtxt("out/lags_flx2xsp.txt")[:, 3], 1e-4 * lags.lag_err[lags.reliable])


def test_analyze_takes_events_and_energy_bands(run):
    events = photons((0, 0.03, 0.06), duration=160)
    write_fits("a.evt", {"TIME": events.time, "ENERGY": events.energy}, events.gti, "EVENTS")
    common = "analyze --band a.evt --reference a.evt --reference-energy 1 2 --dt 62.5ms"
    assert "20 of 8 s" in run(f"{common} --segment-size 8 --band-energy 2 4keV")
    run(f"{common} --segment-size 8 --lag-energy 0.3 1 --energies 2 3 4")
    table = QTable.read("out/lag_energy.ecsv")
    assert_within(table["lag"].value, (0.03, 0.06), table["lag_err"].value)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"{ANALYZE} --segment-size 200ks", "--segment-size 15000"),
        (f"{ANALYZE} --dt 250", "--dt 200"),
        (f"{ANALYZE} --fix delay", "no effect"),
        (f"{ANALYZE} --fit constant --fix width", "takes delay"),
        (f"{ANALYZE} -o a.lc", "is a file"),
        ("analyze --band c.lc --reference b.lc", "Cannot read c.lc"),
        ("plan --dt 100", "Give --band"),
        (
            "bias --lag CD1 --psd bending:low_index=3.2,high_index=4 --dt 1 --segment-size 9",
            "diverges",
        ),
    ],
)
def test_bad_input_is_one_message_and_writes_nothing(run, command, message):
    assert message in run(command, 1)
    assert not Path("out").exists()


def test_bias_matches_the_library(run):
    run("bias --lag constant:10+powerlaw:0.01,1 --dt 100 --segment-size 20.4ks -m 20 --snr 9 3")
    model = agn(sl.ConstantLag(10) + sl.PowerLawLag(0.01, 1))
    expected = sl.expected_bias(model, dt=100, segment_size=20_400, m=20, snr=(9, 3))
    assert_allclose(QTable.read("out/bias.ecsv")["mean_lag"].value, expected.mean_lag)


@STINGRAYS_WARNINGS
def test_simulated_files_are_read_by_us_and_by_stingray(run, curves):
    run("simulate --lag constant:50 --duration 300ks --dt 100 --snr 9 --mean-rate 3 10 --seed 1")
    for lc in (sl.read_lightcurve("out/band.lc"), Lightcurve.read("out/band.lc", fmt="ogip")):
        assert_allclose((lc.time, lc.counts), (curves[0].time, curves[0].counts))
    assert "20 of 15 ks" in run("analyze --band out/band.lc --reference out/reference.lc")


@pytest.mark.parametrize(
    "source", ["--band a.lc --reference b.lc", "--lag CD1 --exposure 300ks --mean-rate 1 --dt 100"]
)
def test_plan_recommends(run, source):
    assert "* 15 ks is the longest" in run(f"plan {source}")
    assert QTable.read("out/plan.ecsv")["recommended"].sum() == 1


@pytest.mark.parametrize(
    "command", ["", "analyze", "demo", "bias", "simulate", "plan", "reproduce"]
)
def test_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--help"])
    assert f"usage: stingray-lagstats {command}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "flag"),
    [
        ("--segment-size 10ks --no-subtract --lag-energy 1 2", "--lag-energy"),
        ("--segment-size 10ks --rebin 0.5", "--rebin "),
        ("--segment-size 10ks --select filter=r", "--select"),
    ],
)
def test_an_error_names_the_flag_that_was_typed(run, options, flag):
    assert flag in run(f"{ANALYZE} {options}", 1)


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_during_start_up_leaves_no_traceback():
    # Python imports this before the command, which is then interrupted as it reaches stingray.
    Path("sitecustomize.py").write_text(
        "import signal, sys\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def interrupt(event, arguments):\n"
        "    if event == 'import' and arguments[0] == 'stingray':\n"
        "        signal.raise_signal(signal.SIGINT)\n"
        "sys.addaudithook(interrupt)\n"
    )

    def started(*words):
        paths = os.pathsep.join([str(Path.cwd()), *sys.path])
        env = os.environ | {"PYTHONPATH": paths}
        return subprocess.run([sys.executable, *words], capture_output=True, env=env, check=False)

    script = Path(sys.executable).with_name("stingray-lagstats")
    for done in (started("-m", "stingray_lagstats", "demo"), started(script, "demo")):
        assert (done.returncode, done.stderr) == (130, b"")
    assert b"KeyboardInterrupt" in started("-c", "import stingray_lagstats").stderr


def test_a_fits_warning_is_printed_once(run, capsys):
    assert main(shlex.split(f"{ANALYZE} --segment-size 10ks --fit constant:5000 --fix delay")) == 0
    out, err = (" ".join(text.split()) for text in capsys.readouterr())
    assert err.count("warning: ") == 1
    assert err.removeprefix("warning: ")[:40] not in out
