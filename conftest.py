"""Settings shared by the tests and the examples in the docstrings and the manual."""

import os

# The matrices here are small, and threads would only fight over the cores with other workers.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["MPLBACKEND"] = "Agg"

import pytest
from matplotlib import pyplot as plt

import stingray_lagstats  # noqa: F401


def pytest_itemcollected(item):
    # The worked papers take a minute together.
    if item.path.match("docs/*_paper.rst"):
        item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def _in_a_clean_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")
