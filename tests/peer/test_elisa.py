"""Files for XSPEC as ELISA reads them."""

import numpy as np
from elisa import Data
from numpy.testing import assert_allclose


def test_the_lags_and_the_response_are_read_back(export):
    data = Data([0, 1e3], "x.pha", name="lags")
    assert not data.spec_poisson
    assert_allclose(data.channel_emin, export.low)
    assert_allclose(data.channel_emax, export.high)
    assert_allclose(data.ce, export.lag)
    assert_allclose(data.ce_errors, export.lag_err)
    # A model of one second at all energies must fold to one second in every channel.
    fixed = data.get_fixed_data()
    folded = np.diff(fixed.photon_egrid) @ fixed.response_matrix * fixed.spec_exposure
    assert_allclose(folded / data.channel_width, 1)
