"""A light curve at any times."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._common.arrays import Booleans, Floats
from .curve import Curve, require_sane_span
from .frames import TimeFrame
from .noise import has_huge_error
from .remarks import NO_VALUE, GoodRows, Reading, Remark


@dataclass(frozen=True, eq=False)
class Points:
    """One band's measurements, which need not be evenly spaced.

    Attributes
    ----------
    time : numpy.ndarray
        The middle of each exposure in s, sorted; times may repeat.
    flux, error : numpy.ndarray
        In any unit and of any sign; counts become a rate. `error` is None if there are none.
    width : numpy.ndarray
        Each point's exposure in s; zero if unknown.
    remarks, is_unlabelled, filter, read
        As for `Curve`.
    """

    name: str
    time: Floats
    flux: Floats
    error: Floats | None
    width: Floats
    frame: TimeFrame
    remarks: tuple[Remark, ...] = ()
    is_unlabelled: bool = False
    filter: str | None = None
    read: Reading = field(default_factory=Reading)

    @classmethod
    def of_curve(cls, curve: Curve, *, with_remarks: bool = False) -> "Points":
        """Return the rates in a curve's good bins."""
        rows = curve.joined()
        return cls(
            curve.name,
            rows.time,
            rows.counts / curve.dt,
            None if rows.error is None else rows.error / curve.dt,
            np.full(rows.time.size, curve.dt * curve.cover),
            curve.frame,
            curve.remarks if with_remarks else (),
            curve.is_unlabelled,
            curve.filter,
            curve.read,
        ).tidied()

    @classmethod
    def joined(cls, curves: list["Points"]) -> "Points":
        """Return light curves on one clock as one, which then has one mean."""
        errors = [np.full(p.time.size, np.nan) if p.error is None else p.error for p in curves]
        return replace(
            curves[0],
            time=np.concatenate([points.time for points in curves]),
            flux=np.concatenate([points.flux for points in curves]),
            error=np.concatenate(errors),
            width=np.concatenate([points.width for points in curves]),
            remarks=tuple(remark for points in curves for remark in points.remarks),
        ).tidied()

    @property
    def start(self) -> float:
        """The first time, or zero if there are no points."""
        return float(self.time[0]) if self.time.size else 0.0

    @cached_property
    def ordinary(self) -> "Points":
        """The points that a mean without weights may use: those without a huge error."""
        is_huge = None if self.error is None else has_huge_error(self.flux, self.error**2)
        # A copy, since an object that keeps itself is freed late.
        return self.where(~is_huge) if is_huge is not None and is_huge.any() else replace(self)

    def where(self, rows: Booleans | np.ndarray) -> "Points":
        """Return some of the points."""
        error = None if self.error is None else self.error[rows]
        return replace(
            self, time=self.time[rows], flux=self.flux[rows], error=error, width=self.width[rows]
        )

    def tidied(self) -> "Points":
        """Return the points in order of time, less any without a time, flux or error."""
        good = GoodRows(self.name, self.time.size, self.remarks)
        good.keep(np.isfinite(self.time) & np.isfinite(self.flux), NO_VALUE)
        error = self.error
        if error is not None and (good.mask & np.isfinite(error) & (error != 0)).any():
            good.keep(np.isfinite(error), "for want of an error")
        else:
            error = None
        rows = np.flatnonzero(good.mask)[np.argsort(self.time[good.mask], kind="stable")]
        if rows.size:
            require_sane_span(self.time[rows[0]], self.time[rows[-1]], self.name)
        error, width = None if error is None else np.abs(error), np.nan_to_num(self.width)
        return replace(self, error=error, width=width, remarks=good.remarks).where(rows)

    def shifted(self, offset_at: Callable[[Floats], Floats]) -> "Points":
        """Return the points moved by an offset in s that is a function of time."""
        return replace(self, time=self.time + offset_at(self.time))
