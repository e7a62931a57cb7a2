"""The manual's example of a model from nDspec."""

import re
import textwrap
from pathlib import Path

import numpy as np
import pytest
from band_sources import seen
from independent import bent, variations
from scipy import special

import stingray_lagstats as sl

PAGE = Path(__file__).parents[2] / "docs" / "models.rst"
EDGES = np.array([2, 4, 5.5, 7, 10])


def fast_rise_and_decay(nu, rise=20, decay=250):
    """Return the closed form of the transform of exp(-rise / t - t / decay)."""
    rate = 1 / decay + 2j * np.pi * nu
    return np.sqrt(rise / rate) * special.kv(1, 2 * np.sqrt(rise * rate))


@pytest.mark.filterwarnings("ignore:Do not quote")
def test_the_echo_of_an_iron_line_is_recovered():
    profile = np.exp(-((np.sqrt(EDGES[1:] * EDGES[:-1]) - 6.4) ** 2) / (2 * 1.5**2))
    shares = [*0.6 * profile / profile.max() / fast_rise_and_decay(0.0), 0]
    responses = [lambda nu, share=share: 1 + share * fast_rise_and_decay(nu) for share in shares]
    flux = variations(rng := np.random.default_rng(0), 3200, 50, bent(0.003), responses)
    *bands, reference = seen(rng, flux, [40] * 5, 200)
    names = {"tf": sl.transfer_function(bands, reference, energies=EDGES, subtract=False)}
    example = re.search(r"code-block:: python\n\n((?:   .*\n|\n)+)", PAGE.read_text("utf-8"))[1]
    exec(textwrap.dedent(example), names)
    fit = names["fit"]
    assert fit.p_value > 0.001
    for name, truth in (("strength", 0.6), ("decay", 250)):
        assert abs(fit.params[name] - truth) < 3 * fit.errors[name] < truth
