"""The route that ``analyze`` takes unasked, and the flags of lag against energy."""

import os
import shlex
from pathlib import Path

import band_sources as sources
import joblib
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import QTable
from energy_sources import agn_bands, four_bands
from helpers import assert_within, lightcurve, write_curve, write_fits
from independent import bent, between_occultations, campaign
from surveys import BAND, REFERENCE, write_csv

import stingray_lagstats as sl
from stingray_lagstats._cli.main import main
from stingray_lagstats._common import workers as _workers
from stingray_lagstats._inputs import blocks, points

PAIR = "--band a.lc --reference b.lc"
EVENTS = "--band a.evt --reference a.evt"


@pytest.fixture
def analyze(capsys):
    def run(flags, status=0):
        assert main(["analyze", *shlex.split(flags)]) == status
        return " ".join(" ".join(capsys.readouterr()).split())

    return run


def write_pair(**options):
    pair = campaign(np.random.default_rng(0), bent(0.008), 100, **options)
    for name, (lc,) in zip(("a.lc", "b.lc"), pair, strict=True):
        write_curve(name, lc)


def write_events():
    events = four_bands(np.random.default_rng(0), 100)
    write_fits(
        "a.evt",
        {"TIME": events.time, "ENERGY": events.energy},
        events.gti,
        "EVENTS",
        units={"ENERGY": "keV"},
    )


@pytest.mark.parametrize(
    ("source", "reason", "kind"),
    [
        ({"n": 3000}, "Chose segments, since the data are evenly sampled", sl.LagSpectrum),
        ({"n": 400, "dt": 200, "good": between_occultations}, "gaps recur", sl.LikelihoodLags),
        ({"n": 200, "dt": 640, "good": between_occultations}, "too short", sl.LikelihoodLags),
        ({"n": 60}, "Chose the likelihood. Segments give only m =", sl.LikelihoodLags),
    ],
)
def test_the_route_suits_the_data(analyze, source, reason, kind):
    write_pair(**source)
    assert reason in analyze(PAIR)
    assert kind.read("out/lags.ecsv").reliable.any()


def test_the_number_of_workers_reaches_the_likelihood(analyze, monkeypatch):
    def note(n_jobs):
        counts.append(joblib.effective_n_jobs(n_jobs))
        return 1

    counts = []
    monkeypatch.setattr(_workers, "effective_n_jobs", note)
    write_pair(n=60)
    analyze(f"{PAIR} --method likelihood --n-jobs 3")
    assert set(counts) == {3}
    assert "--n-jobs is a number of workers" in analyze(f"{PAIR} --n-jobs 0 -o other", 1)


def test_segments_stay_where_the_likelihood_refuses(analyze, monkeypatch):
    write_pair(n=400, dt=200, good=between_occultations)
    monkeypatch.setattr(blocks, "_LARGEST_BLOCK", 100)
    assert "Chose segments, since the likelihood does not take these data" in analyze(PAIR)


def test_a_flag_of_segments_keeps_them(analyze):
    write_pair(n=400, dt=200, good=between_occultations)
    for number, flags in enumerate(("--method segments", "--taper hann")):
        assert "Chose the segment length" in analyze(f"{PAIR} {flags} -o {number}")


@pytest.mark.slow
def test_events_need_no_time_bins(analyze):
    write_events()
    bands = f"{EVENTS} --band-energy 2 10 --reference-energy 0.5 2"
    assert "Chose time bins of 50 ms" in analyze(f"{bands} --fit constant --freq-range 0.3 2")
    assert "Chose the likelihood" in analyze(f"{bands} --gti 0 10 --qpos none -o slow")


def test_lag_against_energy_takes_the_likelihood(analyze):
    write_events()
    said = analyze(f"{EVENTS} --energies 0.5 1 2 4 10 --lag-energy 0.2 0.5 --fit loglinear --xspec")
    assert "Chose the likelihood, which is free of" in said
    assert "PASS leakage bias" in said
    slope = QTable.read("out/fit.ecsv")[0]
    assert_within(slope["value"], 0.055, slope["error"], 3)
    assert fits.getval("out/lag_energy.pha", "LEAKAGE", ext=1) == "NONE"


def test_data_that_are_too_many_for_it_take_segments(analyze, monkeypatch):
    write_events()
    monkeypatch.setattr(points, "MOST_EVEN_POINTS", 1000)
    flags = f"{EVENTS} --energies 0.5 2 10 --lag-energy 6 10"
    assert "Chose segments of 5 s, since the data are too many" in analyze(flags)
    assert "too many" in analyze(f"{flags} --method likelihood -o none", 1)


def test_lag_against_wavelength(analyze):
    bands, reference, _, _ = sources.disc(np.random.default_rng(0))
    for name, (time, *rest) in zip("ugrizw", [*bands, reference], strict=True):
        np.savetxt(name, np.transpose([58000 + time / sources.DAY, *rest]), header="MJD flux error")
    files = "--band u g r i z --reference w --lag-energy 0.02/d 0.08/d"
    labels = "--wavelengths 2200 3500 480nm 6200 8900 --reference-wavelength 1900"
    assert "4800 Å (r)" in analyze(f"{files} {labels} --fit disc")
    norm = QTable.read("out/fit.ecsv")[0]
    assert_within(norm["value"], 0.7 * sources.DAY, norm["error"], 3)
    assert "Give --wavelengths" in analyze(f"{files} --fit disc -o none", 1)
    assert "loglinear or disc" in analyze(f"{files} --fit tophat -o none", 1)
    assert "needs --lag-energy" in analyze("--band u --reference w --fit disc -o none", 1)
    assert not Path("none").exists()


def test_each_band_can_be_a_column_of_one_file(analyze):
    bands, reference = agn_bands(np.random.default_rng(0), [0, 150], 5, 3)
    np.savetxt("all.dat", np.transpose([lc.counts for lc in (*bands, reference)]))
    flags = "--rate-column 0 1 2 --time-step 100 --no-subtract"
    analyze(f"--band all.dat --reference all.dat {flags} --lag-energy 2e-4 1e-3")
    found = sl.LagEnergySpectrum.read("out/lag_energy.ecsv")
    assert_within(found.lag, [0, 150], found.lag_err, 3)
    assert "(band, reference) pair" in analyze(
        f"--band all.dat --reference all.dat {flags} -o no", 1
    )


def test_bands_that_meet_in_one_channel_are_warned_of(analyze):
    (band,), reference = agn_bands(np.random.default_rng(0), [0], 5, 3)
    for name, lc, low, high in (("a.lc", band, 80, 140), ("b.lc", reference, 140, 235)):
        cuts = {"PHALCUT": low, "PHAHCUT": high, "TELESCOP": "NICER", "INSTRUME": "XTI"}
        write_curve(name, lightcurve(lc.counts, 100), **cuts)
    assert "share photons in one channel" in analyze(f"{PAIR} --lag-energy 2e-4 1e-3")


def test_the_likelihoods_file_keeps_the_segments_too(analyze):
    write_pair(n=400, dt=200, good=between_occultations)
    assert "lags_flx2xsp.txt the segments'" in analyze(f"{PAIR} --xspec")
    analyze(f"{PAIR} --xspec --method segments -o segments")
    kept, own = (sl.LagSpectrum.read(f"{folder}/lags.ecsv") for folder in ("out", "segments"))
    assert kept.summary() == own.summary()
    assert Path("out/lags_flx2xsp.txt").read_text() == Path("segments/lags_flx2xsp.txt").read_text()
    assert fits.getval("out/lags.pha", "LEAKAGE", ext=1) == "NONE"


def test_qpos_without_a_fit_take_the_route_that_uses_them(analyze):
    write_pair(n=400)
    assert "Chose segments" in analyze(f"{PAIR} -o plain")
    assert "Chose the likelihood. Segments would use --qpos" in analyze(f"{PAIR} --qpos none")


def test_overwrite_removes_what_belonged_to_the_old_lags(analyze):
    write_pair(n=1000)
    flags = f"{PAIR} --segment-size 4ks --overwrite"
    analyze(f"{flags} --fit constant --qpos none --xspec")
    Path("out/notes.txt").write_text("mine")
    before = set(os.listdir("out"))
    analyze(f"{flags} --rebin 1000", 1)
    assert set(os.listdir("out")) == before
    assert "Removed fit.ecsv, fit.png, lags.pha, lags.rsp, lags_flx2xsp.txt" in analyze(flags)
    assert set(os.listdir("out")) == {"lags.ecsv", "lags.png", "notes.txt"}
    text = analyze(f"{flags} --lag-energy 2e-4 1e-3 --no-subtract")
    assert "An earlier run's lags.ecsv, lags.png in out were left" in text
    assert Path("out/lags.ecsv").exists()


@pytest.mark.parametrize("folder", ["a.lc", "a.lc/deeper/still"])
def test_an_unusable_folder_is_refused_before_any_work(analyze, folder):
    write_pair(n=400)
    assert analyze(f"{PAIR} -o {folder}", 1) == "error: a.lc is a file. Give a folder to -o."


@pytest.mark.parametrize(
    ("parts", "filters", "status"),
    [
        ((slice(None), slice(None)), "", 1),
        ((slice(0, None, 2), slice(1, None, 2)), "", 1),
        ((slice(40), slice(40, None)), "ug", 1),
        ((slice(40), slice(40, None)), "", 0),
        ((slice(0, None, 2), slice(1, None, 2)), "uu", 0),
    ],
    ids=["together", "in turn", "named", "two seasons", "two telescopes"],
)
def test_one_wavelength_merges_no_filters(analyze, parts, filters, status):
    for number, (name, part) in enumerate(zip("ug", parts, strict=True)):
        rows = [(*row, *filters[number : number + 1]) for row in BAND[part] * [1, 1 + number, 1]]
        write_csv(rows, "MJD,flux,flux_err" + ",filter" * bool(filters), f"{name}.csv")
    write_csv(REFERENCE, name="w.csv")
    flags = "--band u.csv g.csv --reference w.csv --lag-energy 0.03/d 0.1/d --wavelengths 3000"
    assert ("seem to be two filters" in analyze(flags, status)) == bool(status)
