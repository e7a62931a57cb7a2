"""Files for XSPEC as nDspec reads them."""

import numpy as np
import pytest
from astropy.io import fits
from ndspec.Response import ResponseMatrix
from ndspec.SimpleFit import load_pha
from numpy.testing import assert_allclose


# nDspec seeks BACKSCAL in the primary header, and takes errors as the root of the values.
@pytest.mark.filterwarnings("ignore:.*backscal", "ignore:invalid value encountered in sqrt")
def test_the_lags_and_the_response_are_read_back(export):
    response, good = ResponseMatrix("x.rsp"), fits.getdata("x.pha")["QUALITY"] == 0
    low, high, values, _, exposure, _ = load_pha("x.pha", response)
    assert_allclose(low[good], export.low)
    assert_allclose(high[good], export.high)
    assert_allclose((values / exposure / (high - low))[good], export.lag)
    model = np.arange(1.0, response.n_energs + 1)
    assert_allclose(response.convolve_response(model, units_in="rate"), model)
