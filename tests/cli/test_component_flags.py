from pathlib import Path

import numpy as np
import pytest
from astropy.table import QTable
from numpy.testing import assert_allclose

import stingray_lagstats as sl
from stingray_lagstats._cli import values
from stingray_lagstats._cli.main import main

NOISE, QPO = (
    "--component lorentzian:0.2,0,1 constant:0.01",
    "--component lorentzian:0.1,3,0.2 phase",
)
FILES = "--band out/band.lc --reference out/reference.lc --segment-size 2"


def run(text):
    return main(text.split())


@pytest.mark.slow
def test_a_sum_is_simulated_and_fitted(capsys):
    assert run(f"simulate {NOISE} {QPO}:0.8 --dt 0.03125 --duration 120 --snr 10 --seed 1") == 0
    assert run(f"analyze {FILES} {NOISE} {QPO} --fix half_width_1 --qpos none -o sum") == 0
    fit = {row[0]: row[1:] for row in QTable.read("sum/fit.ecsv").iterrows()}
    assert abs(fit["phase_1"][0] - 0.8) < 3 * fit["phase_1"][1] < 0.3
    assert fit["half_width_1"] == pytest.approx((0.2, 0))
    capsys.readouterr()
    assert run(f"analyze {FILES} --fit constant --qpos 30 -o bad") == 1
    assert run(f"analyze {FILES} --fit constant {QPO} -o bad") == 1
    assert run(f"analyze {FILES} --qpos 3 -o bad") == 1
    errors = capsys.readouterr().err
    for text in ("--qpos has 30 Hz", "not both", "--qpos would have no effect"):
        assert text in errors


@pytest.mark.slow
def test_a_fit_takes_ties_and_holds_the_noise(capsys):
    assert run(f"simulate {NOISE} {QPO}:0.8 --dt 0.0625 --duration 60 --snr 10 --seed 1") == 0
    fit = f"analyze {FILES} {NOISE} {QPO} --qpos none -o sum"
    assert run(f"{fit} --noise poisson --tied half_width_1=0.0625*freq_1") == 0
    found = {row[0]: np.array(row[1:]) for row in QTable.read("sum/fit.ecsv").iterrows()}
    assert_allclose(found["half_width_1"], found["freq_1"] / 16, rtol=1e-5)
    assert run(f"{fit}2 --tied rms_1=rms_7") == run(f"{fit}2 --tied rms_1=rms_0 rms_1=freq_1") == 1
    assert run(f"analyze {FILES} --noise poisson -o bad") == 1
    with pytest.raises(SystemExit):
        run(f"{fit} --tied freq_1=3")
    errors = capsys.readouterr().err
    for text in ("reads 'rms_7'", "two ties", "--noise would have no effect", "is not like"):
        assert text in errors


def test_a_component_adds_to_the_lag_model():
    qpo = "lorentzian:0.1,1mHz,50uHz phase:-1 lorentzian:0.05,1mHz,50uHz"
    assert run(f"bias --lag constant:50 --component {qpo} --dt 100 --segment-size 5ks") == 0
    psd, reference = (sl.Lorentzian(rms, 1e-3, 5e-5) for rms in (0.1, 0.05))
    model = sl.CrossSpectrumModel(sl.BendingPowerLaw(), sl.ConstantLag(50))
    model += sl.CrossSpectrumModel(psd, sl.ConstantPhase(-1), reference_psd=reference)
    expected = sl.expected_bias(model, dt=100, segment_size=5000)
    assert_allclose(QTable.read("out/bias.ecsv")["lag"].value, expected.lag)


@pytest.mark.parametrize(
    "text",
    [
        "100 0.001\n300 0.001\n",
        "reference reflection time\n0 0.001 100\n0 0.001 300\n",
        "# from a ray-tracing code\r\ntime (ks),band,reference\r\n0.1,1,0\r\n0.3,1,0\r\n",
        "time_ks,response\n0.1,1\n0.3,1\n",
        "delay [ms],response (1/s)\n1e5,0.001\n3e5,0.001\n",
        ",time,response\n0,100,0.001\n1,300,0.001\n",
        "time,response,error,model\n100,0.001,0.0005,lamp\n300,0.001,0.0005,lamp\n",
        "t_start,t_stop,response\n100,150,0.001\n150,300,0.001\n",
    ],
)
def test_a_response_is_read_from_a_table(text):
    Path("a+b.dat").write_text(text)
    model = values.lag_model("response:a+b.dat,stretch=2+constant:5")
    freq = np.geomspace(1e-5, 1e-2, 9)
    assert_allclose(model(freq), sl.TopHatLag(0.2, 400, 400)(freq) + 5, atol=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("300 1\n100 1\n200 1\n", "Sort the rows"),
        ("1 2 3 4\n5 6 7 8\n", "two or three"),
        ("t,r\n1,2\n2,\n3,4\n", "lacks a number"),
        ("time (Rg/c),r\n1,2\n2,3\n", "'Rg/c', which is no unit of time"),
        (None, "response takes a file"),
    ],
)
def test_a_bad_response_file_is_refused(text, message, capsys):
    if text:
        Path("echo.dat").write_text(text)
    with pytest.raises(SystemExit):
        run("bias --lag response:echo.dat --dt 100 --segment-size 5ks")
    assert message in capsys.readouterr().err
