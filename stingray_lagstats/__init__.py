"""Which Fourier time lags to trust, how biased they are, and fits that allow for it.

Importing the package adds ``.lagstats`` to stingray's light curves, event lists and spectra.
Equation and section numbers are those of Epitropakis & Papadakis 2016, A&A 591, A113.
"""

from . import _start_up, _stingray_import  # noqa: F401
from ._averaging.provenance import Provenance
from ._bias.prediction import ExpectedBias, expected_bias
from ._checks.checklist import Checklist, Verdict
from ._common.errors import LagStatsWarning
from ._energy.fitting import LagEnergyFit
from ._energy.measuring import lag_energy_spectrum
from ._energy.result import LagEnergySpectrum
from ._formats.loading import read_lightcurve
from ._inference.result import LagFit
from ._likelihood.measuring import likelihood_lags
from ._likelihood.result import LikelihoodLags
from ._models.components import (
    BendingPowerLaw,
    ConstantLag,
    ConstantPhase,
    Lorentzian,
    PowerLawLag,
    TopHatLag,
)
from ._models.cross_spectrum import CrossSpectrumModel
from ._models.response import ResponseLag
from ._planning.comparison import SegmentPlan
from ._planning.plan import plan_segments
from ._plugin.accessors import EventListAccessor, LightcurveAccessor
from ._plugin.accessors import register as _register
from ._plugin.subclass import LagCrossspectrum
from ._simulation.curves import Truth
from ._simulation.events import simulate_events
from ._simulation.lightcurves import SimulatedLightcurve, simulate_bands, simulate_pair
from ._simulation.monte_carlo import monte_carlo
from ._simulation.runs import MonteCarloRuns
from ._spectrum.measuring import lag_spectrum
from ._spectrum.result import LagSpectrum
from ._splitting.result import LagSplit
from ._statistics.coherence_curve import CoherenceFit, critical_coherence
from ._transfer.band_models import band_models
from ._transfer.comparison import FitComparison, compare
from ._transfer.fit_result import TransferFit
from ._transfer.measuring import transfer_function
from ._transfer.result import TransferFunction
from ._version import __version__ as __version__

__all__ = [
    "BendingPowerLaw",
    "Checklist",
    "CoherenceFit",
    "ConstantLag",
    "ConstantPhase",
    "CrossSpectrumModel",
    "EventListAccessor",
    "ExpectedBias",
    "FitComparison",
    "LagCrossspectrum",
    "LagEnergyFit",
    "LagEnergySpectrum",
    "LagFit",
    "LagSpectrum",
    "LagSplit",
    "LagStatsWarning",
    "LightcurveAccessor",
    "LikelihoodLags",
    "Lorentzian",
    "MonteCarloRuns",
    "PowerLawLag",
    "Provenance",
    "ResponseLag",
    "SegmentPlan",
    "SimulatedLightcurve",
    "TopHatLag",
    "TransferFit",
    "TransferFunction",
    "Truth",
    "Verdict",
    "band_models",
    "compare",
    "critical_coherence",
    "expected_bias",
    "lag_energy_spectrum",
    "lag_spectrum",
    "likelihood_lags",
    "monte_carlo",
    "plan_segments",
    "read_lightcurve",
    "simulate_bands",
    "simulate_events",
    "simulate_pair",
    "transfer_function",
]

_register()
