"""The paper's experiments (Sect. 4.1), light-curve types (Sect. 4.2) and S/N pairs (Sect. 7)."""

from types import MappingProxyType
from typing import NamedTuple

from .._models.components import BendingPowerLaw, ConstantLag, PowerLawLag, TopHatLag
from .._models.cross_spectrum import CrossSpectrumModel


class LightCurveType(NamedTuple):
    """A bin size and duration in s, and how many such curves the paper simulated."""

    dt: float
    segment_size: float
    n_curves: int


_LAGS = {
    "CD1": ConstantLag(10),
    "CD2": ConstantLag(150),
    "CD3": ConstantLag(550),
    "PLD1": PowerLawLag(0.001, 1),
    "PLD2": PowerLawLag(0.01, 1),
    "PLD3": PowerLawLag(0.1, 1),
    "PLD4": PowerLawLag(0.01, 0.5),
    "PLD5": PowerLawLag(0.01, 1.5),
    "THRF1": TopHatLag(0.2, 200, 200),
    "THRF2": TopHatLag(0.2, 2000, 2000),
}
EXPERIMENTS = MappingProxyType(
    {name: CrossSpectrumModel(BendingPowerLaw(), lag) for name, lag in _LAGS.items()}
)

LIGHT_CURVES = MappingProxyType(
    {
        "LS102.4": LightCurveType(100.0, 102_400.0, 3000),
        "LS40.8": LightCurveType(100.0, 40_800.0, 6000),
        "LS20.4": LightCurveType(100.0, 20_400.0, 15_000),
        "LS10.2": LightCurveType(100.0, 10_200.0, 30_000),
        "LS5.1": LightCurveType(100.0, 5100.0, 60_000),
        "LS3.2": LightCurveType(16.0, 3200.0, 95_040),
        "OB": LightCurveType(5760.0, 53 * 5760.0, 990),
    }
)

SNR_PAIRS = ((3, 3), (9, 3), (18, 3), (9, 9), (18, 9))
