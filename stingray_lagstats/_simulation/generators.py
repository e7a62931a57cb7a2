"""A model's generator of light curves, with the warning that may go with it."""

from typing import Any

from .._common.errors import warn
from .._models.cross_spectrum import as_process
from .._statistics.synthesis import PairGenerator, pair_generator


def generator_for(
    model: Any, dt: float, bin_width: float, least_period: int, noise: Any = (0.0, 0.0)
) -> PairGenerator:
    """Return the generator of a `CrossSpectrumModel` at the output resolution."""
    generator = pair_generator(as_process(model), dt, bin_width, least_period, noise)
    if not generator.complete:
        warn(
            "The PSD has a sharp feature too far above the Nyquist frequency for its aliases to "
            "be simulated exactly. Use a smaller `dt`, or leave the feature out."
        )
    return generator
