"""Names for what the public functions take, so that an editor can show it."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from astropy import modeling
from astropy.table import Table
from astropy.units import Quantity
from matplotlib import axes
from numpy.typing import ArrayLike, NDArray
from stingray import EventList, Lightcurve

Duration: TypeAlias = float | Quantity
Frequency: TypeAlias = float | Quantity
Range: TypeAlias = Sequence[float | Quantity] | NDArray[Any] | Quantity
PerBand: TypeAlias = float | Range
# One value for the band, and one for the reference.
Pair: TypeAlias = Sequence[Any]
Selection: TypeAlias = Mapping[str | int, Any]
FilePath: TypeAlias = str | os.PathLike[str]
OneSource: TypeAlias = Lightcurve | EventList | Table | FilePath
Source: TypeAlias = OneSource | Iterable[OneSource]
UnevenSource: TypeAlias = Source | Sequence[ArrayLike]
# astropy's model classes take | for composition, unless the function comes first.
Model: TypeAlias = Callable[[NDArray[Any]], Any] | modeling.Model
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Window: TypeAlias = str | tuple[Any, ...] | None
Axes: TypeAlias = axes.Axes | Sequence[axes.Axes] | NDArray[Any]
