from .presets import EXPERIMENTS
from .presets import EXPERIMENTS

FIGURES = ()
reproduce_paper = None
