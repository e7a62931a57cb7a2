"""Parameters that are functions of others, as a harmonic's frequency is of the fundamental's."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.errors import InputError, InputTypeError
from .._models.parameters import limits_of

Tied = Mapping[str, Callable[[Mapping[str, float]], float]]


class _Parameters(Mapping[str, float]):
    """What a tie is given. It works out a tied value when that is read, so ties may chain."""

    def __init__(self, values: dict[str, float], tied: Tied, chain: tuple[str, ...] = ()) -> None:
        self._values, self._tied, self._chain = values, tied, chain
        self._read: dict[str, float] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, name: str) -> float:
        self._read[name] = self._follow(name) if name in self._tied else self._values[name]
        return self._read[name]

    def _follow(self, name: str) -> float:
        chain = (*self._chain, name)
        if name in self._chain:
            raise InputError(f"`tied` goes in a circle: {' -> '.join(chain)}. Leave one untied.")
        given = _Parameters(self._values, self._tied, chain)
        try:
            value = float(self._tied[name](given))
        except InputError:
            raise
        except KeyError as error:
            raise InputError(
                f"The tie of {name} reads {error}, and the parameters are {', '.join(self)}."
            ) from error
        except Exception as error:
            raise given._failure(f"raised {error!r}") from error
        # A search can overflow, which is no fault of the tie.
        if np.isnan(value) and np.isfinite([*given._read.values()]).all():
            raise given._failure("gave NaN")
        return value

    def _failure(self, what: str) -> InputError:
        at = ", ".join(f"{name} = {value:.6g}" for name, value in self._read.items())
        return InputError(
            f"The tie of {self._chain[-1]} {what}{f' at {at}' * bool(at)}. It must return a plain "
            "number in s, Hz or rad; give bounds to any parameter that it cannot take everywhere."
        )


@dataclass(frozen=True)
class Ties:
    """The keyword ``tied``, and the starting value of every parameter of the fit."""

    tied: Tied
    start: dict[str, float]

    @classmethod
    def of(cls, tied: Any, parameters: Mapping[str, Any]) -> "Ties":
        """Check the keyword against astropy's parameters, which are given by the fit's names."""
        if not (isinstance(tied, Mapping) and all(map(callable, tied.values()))):
            raise InputTypeError(
                "`tied` takes a function of the parameters for each name, as in "
                '{"freq_2": lambda p: 2 * p["freq_1"]}.'
            )
        for name in tied:
            if name not in parameters:
                raise InputError(f"`tied` takes {', '.join(parameters)}, not {name!r}.")
            if parameters[name].fixed:
                raise InputError(f"{name} is both fixed and in `tied`. Choose one.")
        if own := [name for name, parameter in parameters.items() if parameter.tied]:
            raise InputError(f"The model itself ties {', '.join(own)}. Give all ties in `tied`.")
        ties = cls(
            dict(tied), {name: float(np.ravel(p.value)[0]) for name, p in parameters.items()}
        )
        limits = limits_of([parameters[name] for name in tied])
        for name, value, low, high in zip(tied, ties({}, list(tied)), *limits, strict=True):
            if not (np.isfinite(value) and low <= value <= high):
                raise InputError(
                    f"The tie of {name} gives {value:g} at the start, and its bounds are {low:g} "
                    f"and {high:g}. Change the tie, the starting values or the bounds."
                )
        return ties

    def __contains__(self, name: object) -> bool:
        return name in self.tied

    def __call__(self, known: dict[str, float], names: Sequence[str]) -> list[float]:
        """Return some parameters' values; any untied one that is not `known` is at its start."""
        parameters = _Parameters(self.start | known, self.tied)
        return [parameters[name] for name in names]
