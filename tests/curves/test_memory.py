import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import photons, write_fits

import stingray_lagstats as sl
from stingray_lagstats._common import memory as _memory

GB = 10**9


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """Return a function that writes the kernel's files of a machine with 64 GB free."""
    monkeypatch.setattr(_memory, "_ROOT", tmp_path)

    def write(files):
        for name, text in ({"proc/meminfo": "MemAvailable:  62500000 kB"} | files).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


@pytest.mark.parametrize(
    ("files", "free", "where"),
    [
        ({}, 64, "this machine"),
        (
            {
                "proc/self/cgroup": "0::/batch/job7",
                "sys/fs/cgroup/batch/job7/memory.max": "max",
                "sys/fs/cgroup/batch/memory.max": str(3 * GB),
                "sys/fs/cgroup/batch/memory.stat": f"anon {GB}\nfile {2 * GB}\nshmem {GB}",
            },
            1,
            "job or container",
        ),
        (
            {
                "proc/self/cgroup": "5:cpu,cpuacct:/a\n4:memory:/docker/a",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": str(4 * GB),
                "sys/fs/cgroup/memory/memory.stat": f"total_rss {GB}\ntotal_shmem {2 * GB}",
            },
            1,
            "job or container",
        ),
    ],
    ids=["machine", "cgroup 2", "cgroup 1"],
)
def test_the_tightest_limit_decides(kernel, files, free, where):
    kernel(files)
    _memory.require_memory(0.99 * free * GB, "This", "Do less.")
    with pytest.raises(ValueError, match=rf"{free}.00 GB are free .*{where}. Do less"):
        _memory.require_memory(1.01 * free * GB, "This", "Do less.")


@pytest.mark.skipif(sys.platform != "linux", reason="needs an enforced RLIMIT_AS")
@pytest.mark.slow
def test_a_limit_on_the_address_space_is_seen():
    code = (
        "import resource; from stingray_lagstats._common.memory import require_memory\n"
        "resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, 4 * 10**9))\n"
        "require_memory(3.99e9, 'This', 'Do less.')"
    )
    assert b"ulimit -v" in subprocess.run([sys.executable, "-c", code], capture_output=True).stderr


def test_large_inputs_are_refused_before_they_are_read_or_binned(kernel):
    kernel({"proc/meminfo": "MemAvailable: 15000 kB"})
    Path("a.csv").write_text("time,rate\n" + "1,2\n" * 400_000)
    write_fits("a.lc", {"TIME": np.zeros(400_000), "RATE": np.zeros(400_000)})
    for name in ("a.csv", "a.lc"):
        with pytest.raises(ValueError, match=rf"Reading .* {name} would need .* Split it"):
            sl.read_lightcurve(name)
    events, bands = photons(duration=10), {"band_energy": (2, 3), "reference_energy": (1, 2)}
    with pytest.raises(ValueError, match=r"1e\+08 bins, would need 11.* larger `dt`"):
        sl.lag_spectrum(events, events, 1e-3, dt=1e-7, **bands)


def test_without_linuxs_files_the_system_is_asked(tmp_path, monkeypatch):
    monkeypatch.setattr(_memory, "_ROOT", tmp_path)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=3 * GB))
    with pytest.raises(ValueError, match=r"3.00 GB are free on this machine"):
        _memory.require_memory(4 * GB, "This", "Do less.")
