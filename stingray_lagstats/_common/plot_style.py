"""What all the plots share: their units, limits, colours and guides.

A plot gets its `Plotter` objects from `panels`, draws on them in s and Hz, and calls `finish`. A
panel stays with its Axes, which is how a later result learns what is already there.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import astropy.units as u
import numpy as np
from matplotlib import cbook, colormaps, colors, rcParams, ticker
from matplotlib import pyplot as plt
from matplotlib.artist import Artist
from matplotlib.lines import Line2D

from .arrays import Booleans, Floats
from .errors import InputError, InputTypeError
from .plot_layout import GUIDE, Margins, add_legend, label_log_axis
from .units import time_unit

Style = dict[str, Any]

# Shrunk from this many inches to a column of 88 mm, 10-point text is 8 points high.
WIDTH = 4.2
SIGN = "positive: band lags"
MERGED = "Frequencies merged for display"
_DAY = u.day.to(u.s)
_TIMES = {"µs": 1e-6, "ms": 1e-3, "s": 1.0, "ks": 1e3, "d": _DAY, "days": _DAY}
_FREQUENCIES = {"µHz": 1e-6, "mHz": 1e-3, "Hz": 1.0, "kHz": 1e3, "1/day": 1 / _DAY}
_OF_BARS = ("ecolor", "elinewidth", "elinestyle", "capsize", "capthick", "barsabove", "errorevery")
_MARKERS = "osD^vP"
# Values that span more than this many times their lower quartile get a compressed axis.
_WIDE_RANGE = 40
_PLAIN_SIGMAS = 5
# The points of a family are spread over this share of a bin, so that their bars stay apart.
_SPREAD = 0.3


class Points(NamedTuple):
    """Values in bins; `ends` has each bin's lower and upper edge as its two rows, if known."""

    x: Floats
    ends: Floats | None
    value: Floats
    error: Floats | None
    reliable: Booleans


def ends_of(edges: Floats) -> Floats:
    """Return the `Points.ends` of adjoining bins."""
    return np.array([edges[:-1], edges[1:]])


def _of_line(style: Style) -> Style:
    return {key: value for key, value in style.items() if key not in _OF_BARS}


def _sizes(low: Floats, high: Floats) -> Floats:
    sizes = np.maximum(np.abs(low), np.abs(high)).ravel()
    return sizes[np.isfinite(sizes) & (sizes > 0)]


def _small(sizes: Floats) -> float | None:
    """Return the size of the small values, if a linear axis would flatten them."""
    quartile = float(np.quantile(sizes, 0.25)) if sizes.size else 0.0
    return quartile if sizes.max(initial=0) > _WIDE_RANGE * quartile else None


class Plotter(Artist):
    """The record of what results have drawn on one Axes, and the means to draw more.

    It is an invisible artist, so that clearing the Axes clears it too.
    """

    def __init__(self, ax: Any) -> None:
        super().__init__()
        self.set_visible(False)
        self.ax = ax
        self.units: dict[str, tuple[str, str]] = {}
        self.scales = {"x": 1.0, "y": 1.0}
        self.entries: dict[str, list[Any]] = {}
        self.remarks: list[str] = []
        self.bands: list[str] = []
        self.amplitudes: list[tuple[str, str]] = []
        self.held: list[float] = []
        self.names: set[str] = set()
        self._sizes = np.empty(0)
        self._guides: set[Any] = set()
        self._unfitted: list[tuple[Floats, Any]] = []
        self._measured: list[Floats] = []
        self._arrows: list[tuple[Floats, Floats, Any, Any]] = []
        ax.add_artist(self)
        ax.callbacks.connect("ylim_changed", self._place_arrows)

    @classmethod
    def of(cls, ax: Any) -> "Plotter":
        """Return the panel of an Axes, with limits that will hold what it has now."""
        panel = next((one for one in ax.artists if isinstance(one, cls)), None) or cls(ax)
        panel.held = [end for end in ax.dataLim.intervaly if np.isfinite(end)]
        return panel

    def axis(
        self, name: str, quantity: str, unit: str = "", label: str = "", log: bool = False
    ) -> None:
        """Give the "x" or "y" axis its quantity, and refuse another than it has.

        The unit is that of the first result on it or on a shared axis, or else one that the
        user's label names, or else `unit`. Any `label` has ``{}`` where the unit goes.
        """
        shared = getattr(self.ax, f"get_shared_{name}_axes")().get_siblings(self.ax)
        others = [one for ax in shared for one in ax.artists if isinstance(one, Plotter)]
        earlier = [one.units[name] for one in others if name in one.units]
        if earlier and earlier[0][0] != quantity:
            raise InputError(
                f"This {name} axis shows '{earlier[0][0]}', and the plot needs '{quantity}'. Draw "
                "it on other axes, or draw the same quantity for both results."
            )
        sizes = next((known for known in (_TIMES, _FREQUENCIES) if unit in known), {unit: 1.0})
        texts = " ".join(getattr(ax, f"get_{name}label")() for ax in shared)
        named = [word for word in re.findall(r"[(\[](.*?)[)\]]", texts) if word in sizes]
        unit = earlier[0][1] if earlier else [*named, unit][0]
        axis, is_new = getattr(self.ax, f"{name}axis"), name not in self.units
        self.units[name], self.scales[name] = (quantity, unit), sizes[unit]
        if log and not earlier and getattr(self.ax, f"get_{name}scale")() == "linear":
            self.ax.set(**{f"{name}scale": "log"})
        # The user's label stays, unless it leaves the unit in doubt.
        is_labelled = axis.get_label_text() and (unit in named or not unit)
        if is_new and not is_labelled and axis.majorTicks[0].label1.get_visible():
            axis.set_label_text((label or quantity + " ({})" * bool(unit)).format(unit))

    def frequency_axis(self, unit: Any = u.s) -> None:
        """Put frequency along the bottom, for results in s or in days."""
        self.axis("x", "Frequency", "1/day" if unit == u.day else "Hz", log=True)

    def lag_axis(self, low: Floats, high: Floats, unit: Any = u.s, sign: bool = True) -> None:
        """Make the y axis hold these lags: in days for ``u.day``, and as phases for ``u.rad``."""
        sizes = _sizes(low, high)
        typical = min(_small(sizes) or sizes.max(initial=0), 1.0)
        name = {u.day: "days", u.rad: "rad"}.get(unit) or time_unit(typical)[1]
        quantity = "Phase lag" if unit == u.rad else "Lag"
        self.axis("y", quantity, name, quantity + " ({})" + f"\n{SIGN}" * sign)
        self.about_zero(low, high)

    def about_zero(self, low: Floats, high: Floats) -> None:
        """Hold these values and zero, on an axis that is compressed if they span a wide range."""
        ax, self._sizes = self.ax, np.append(self._sizes, _sizes(low, high) / self.scales["y"])
        self.hold(low, high, 0)
        self.mark("y", 0, color="0.7", ls="-")
        if (small := _small(self._sizes)) and ax.get_autoscaley_on() and ax.get_yscale() != "log":
            linear = 10 ** np.floor(np.log10(max(small / 2, self._sizes.max() / 1e4)))
            ax.set_yscale("asinh", linear_width=linear)
            # Ticks start a decade into the logarithmic part, to stay clear of that at zero.
            decades = ticker.SymmetricalLogLocator(base=10, linthresh=15 * linear)
            decades.set_params(numticks=7)
            ax.yaxis.set_major_locator(decades)
            ax.yaxis.set_minor_locator(ticker.NullLocator())
            ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))

    def hold(self, *values: Any) -> None:
        """Make the y limits hold these values. Nothing else that a result draws moves them."""
        flat = np.concatenate([np.ravel(one) for one in values]) / self.scales["y"]
        is_shown = np.isfinite(flat) & ((flat > 0) | (self.ax.get_yscale() != "log"))
        self.held += flat[is_shown].tolist()

    def style(self, given: Style, name: str = "") -> Style:
        """Return a result's keywords in full, with the cycle's next colour if they have none.

        Without a label it gets `name`, with a number if that is taken.
        """
        style = cbook.normalize_kwargs({k: v for k, v in given.items() if v is not None}, Line2D)
        fmt, label = style.pop("fmt", ""), style.pop("label", None)
        if fmt == "none":
            fmt, style = "", {"marker": "none"} | style
        # An empty line makes matplotlib read `fmt`, check the keywords and advance its cycle.
        try:
            (line,) = self.ax.plot([], [], *fmt.split(), **_of_line(style))
        except AttributeError as error:
            raise InputTypeError(f"{error}. A plot takes those of matplotlib's errorbar.") from None
        line.remove()
        if line.get_marker() != "None":
            style["marker"] = line.get_marker()
        if re.search("[-:]", fmt):
            style["linestyle"] = line.get_linestyle()
        if label is None:
            names = (name, *(f"{name} ({k})" for k in range(2, len(self.entries) + 2)))
            label = next(one for one in names if one not in self.entries)
        self.names.add(str(label))
        return style | {"color": line.get_color(), "label": str(label)}

    def enter(self, artist: Any, label: str | None) -> None:
        """Put an artist in the legend, unless its label is there."""
        if label and label != "_nolegend_":
            if label not in self.entries:
                artist.set_label(label)
            self.entries.setdefault(label, []).append(artist)

    def line(self, x: Any, y: Any, style: Style, **own: Any) -> None:
        """Draw a result's curve; `own` overrides its keywords."""
        style = _of_line(style) | own
        style, label = cbook.normalize_kwargs(style, Line2D), style.get("label")
        style = {"markersize": 0.6 * rcParams["lines.markersize"]} | style | {"label": None}
        self.enter(self.ax.plot(x / self.scales["x"], y / self.scales["y"], **style)[0], label)

    def guide(self, x: Floats, y: Floats, style: Style, label: str, linestyle: Any) -> None:
        """Draw a thin curve in a result's colour, unless the same one is there."""
        if (key := (label, x.tobytes(), y.tobytes())) not in self._guides:
            self._guides.add(key)
            thin = {"color": style["color"], "alpha": style.get("alpha"), "lw": 0.9}
            self.line(x, y, thin, label=label, ls=linestyle)

    def crosses(self, x: Floats, y: Floats, style: Style, label: str) -> None:
        """Draw crosses in a result's colour."""
        self.line(x, y, {"color": style["color"]}, marker="x", ms=5, ls="none", label=label)

    def mark(self, name: str, value: float, label: str = "", **look: Any) -> None:
        """Draw a line across the panel at some "x" or "y", once; at an x only among the data."""
        value /= self.scales[name]
        is_inside = name == "y" or self.ax.dataLim.containsx(value)
        if is_inside and (key := (name, label, f"{value:.6g}")) not in self._guides:
            self._guides.add(key)
            look = {"color": GUIDE, "ls": ":", "lw": 0.9, "zorder": 1} | look
            self.enter((self.ax.axhline if name == "y" else self.ax.axvline)(value, **look), label)

    def points(self, points: Points, style: Style, shift: float = 0.0) -> None:
        """Draw values with their errors and widths, moved by a share of a bin if need be.

        Unreliable ones are pale and open, and those beyond the axis are arrowheads at its edge.
        """
        x, y = points.x / self.scales["x"], points.value / self.scales["y"]
        ends = None if points.ends is None else points.ends / self.scales["x"]
        if shift and ends is not None:
            x = x + 2 * shift * np.abs(ends[int(shift > 0)] - x)
        elif shift:
            x = x + 0.5 * shift * np.ptp(x) / x.size
        bars: Style = {} if ends is None else {"xerr": np.abs(ends - x)}
        if points.error is not None:
            error, far = points.error / self.scales["y"], 1e3 * np.abs([1, *self.held]).max()
            bars["yerr"] = np.where(np.isinf(error), far, error)
        size = rcParams["lines.markersize"] * (0.6 if x.size < 200 else 0.3)
        look = {"marker": "o", "linestyle": "none", "markersize": size, "zorder": 3}
        look |= {"linewidth": rcParams["lines.linewidth"] * 2 / 3} | style | {"label": None}
        pale = {"markerfacecolor": "none", "linestyle": "none", "zorder": look["zorder"] - 1}
        pale["alpha"] = 0.35 * look.get("alpha", 1)
        before = self.ax.dataLim.intervalx.copy()
        for mask, own in ((points.reliable, look), (~points.reliable, look | pale)):
            # Even without a reliable point, the legend must name the result.
            if (mask := mask & np.isfinite(y)).any() or own is look:
                errors = {key: values[..., mask] for key, values in bars.items()}
                drawn = self.ax.errorbar(x[mask], y[mask], **errors, **own)
                self.enter(*((drawn, style["label"]) if own is look else (drawn[0], "unreliable")))
                edge = {"transform": self.ax.get_xaxis_transform(), "s": size**2, "lw": 0}
                edge |= {"color": own["color"], "alpha": own.get("alpha")}
                heads = [self.ax.scatter([], [], marker=marker, **edge) for marker in "v^"]
                self._arrows.append((x[mask], y[mask], *heads))
        # Matplotlib 3.9 misplaces the limits of bars on a logarithmic axis.
        self.ax.dataLim.intervalx = before
        reach = np.ravel(x if ends is None else ends[:, np.isfinite(y)])
        self.ax.update_datalim(np.column_stack([reach, reach]), updatey=False)
        self._measured.append(points.value)
        self._unfitted.append((points.value, style["color"]))

    def _place_arrows(self, ax: Any) -> None:
        low, high = ax.get_ybound()
        for x, y, down, up in self._arrows:
            for heads, beyond, height in ((down, x[y < low], 0.015), (up, x[y > high], 0.985)):
                heads.set_offsets(np.column_stack([beyond, np.full(beyond.size, height)]))

    def fitted(
        self, points: Points, given: Style, name: str, data_name: str = "measured"
    ) -> tuple[Style, Style]:
        """Draw a fit's data unless they are there; return the keywords of its curve and points.

        The first fit of any data takes their colour.
        """
        values = points.value[points.reliable]

        def has_them(drawn: Floats) -> bool:
            return bool(values.size and np.isclose(values[:, None], drawn, 1e-9, 0).any(1).all())

        own = [colour for drawn, colour in self._unfitted if has_them(drawn)]
        is_coloured = given.get("color") is not None or given.get("c") is not None
        style = self.style(given | {"color": own[0]} if own and not is_coloured else given, name)
        of_points = style | {"linestyle": "none", "label": data_name}
        if not any(map(has_them, self._measured)):
            self.points(points, of_points)
        self._unfitted = [pair for pair in self._unfitted if not has_them(pair[0])]
        return {"zorder": 4} | style | {"marker": "none"}, of_points | {"label": None}

    def family(self, rows: Sequence[Points], names: Sequence[str], given: Style, unit: Any) -> None:
        """Draw the reliable lags of several rows, each with a colour and marker of its own."""
        rows = [row._replace(value=np.where(row.reliable, row.value, np.nan)) for row in rows]
        low, high = np.hstack([span(row) for row in rows])
        self.lag_axis(low, high, unit)
        count, is_first = len(rows), not self._measured
        # With more rows than markers the colours run in order, and only some are named.
        named = np.linspace(0, count - 1, min(count, len(_MARKERS))).round()
        base = self.style(given) if count > len(_MARKERS) else None
        for k, (row, name) in enumerate(zip(rows, names, strict=True)):
            style = {"marker": _MARKERS[k % len(_MARKERS)]} | (base or self.style(given))
            if base and is_first and not given.keys() & {"color", "c"}:
                style["color"] = colormaps["viridis"](0.88 * k / (count - 1))
            elif base:
                full = np.array(colors.to_rgb(base["color"]))
                style["color"] = tuple(full + (1 - full) * 0.7 * (1 - k / (count - 1)))
            label = f"{given['label']}: {name}" if given.get("label") else name
            style["label"] = label if k in named else None
            self.points(row, style, _SPREAD * ((k + 0.5) / count - 0.5))

    def residuals(self, points: Points, sigmas: Floats, style: Style) -> None:
        """Draw a fit's residuals about a band of ±1σ."""
        if "y" not in self.units:
            self.ax.axhspan(-1, 1, color="0.92", lw=0, zorder=0)
        self.axis("y", "Residual", "σ", "Residual\n({})")
        self.mark("y", 0, color="0.7", ls="-")
        self.hold(sigmas, -sigmas, 3, -3)
        self.points(points._replace(value=sigmas, error=None), style)

    def legend_box(self, _: Any, renderer: Any) -> Any:
        """Return the legend's place in the figure, for `add_legend`."""
        box = (self.ax.get_legend() or self.ax).get_window_extent(renderer)
        return box.transformed(self.ax.figure.transSubfigure.inverted())


def span(points: Points, *curves: Floats) -> tuple[Floats, Floats]:
    """Return the lower and upper values that an axis must hold, with any curves at those bins."""
    value, reliable = points.value, points.reliable
    error = 0 if points.error is None else points.error
    # A QPO above the aliasing limit is unreliable, and yet what the reader came to see.
    shown = reliable | (np.abs(value) > _PLAIN_SIGMAS * error) if reliable.any() else ~reliable
    low, high = ([value + sign * error, *curves] for sign in (-1, 1))
    return np.fmin.reduce(low)[shown], np.fmax.reduce(high)[shown]


def mark_limits(
    shown: Sequence[Plotter], style: Style, nu_crit: float, aliasing_limit: float = np.nan
) -> None:
    """Mark the frequencies above which noise and aliasing spoil a result's lags."""
    for panel in shown:
        panel.mark("x", nu_crit, "noise limit", color=style["color"], ls=(0, (4, 2, 1, 2, 1, 2)))
        panel.mark("x", aliasing_limit, "aliasing limit")


def mark_qpos(shown: Sequence[Plotter], freq: Any) -> None:
    """Mark the centre of each QPO."""
    for panel in shown:
        for centre in freq:
            panel.mark("x", centre, "QPO", color="0.8", ls="-", lw=2.5, zorder=0)


def new_figure(height: float, width: float = WIDTH) -> Any:
    """Return an empty figure that reads well when it is shrunk to a column."""
    return plt.figure(figsize=(width, height), layout="constrained")


def panels(axes: Any, *heights: float, n_shared: int | None = None) -> list[Plotter]:
    """Return the panels of the given axes, which may be only the first few, or of a new figure.

    Heights are in inches. The first `n_shared` panels, or all, share their x axis.
    """
    if axes is None:
        figure = new_figure(1.1 + sum(heights))
        axes = np.ravel(figure.subplots(len(heights), height_ratios=heights))
        for ax, below in pairwise(axes[:n_shared]):
            below.sharex(axes[0])
            ax.tick_params(labelbottom=False, which="both")
    axes = np.ravel(np.array(axes, dtype=object))
    if not 0 < axes.size <= len(heights):
        raise InputError(f"This plot has {len(heights)} panel(s), and {axes.size} axes were given.")
    return [Plotter.of(ax) for ax in axes]


def free_for(quantity: str, lower: Sequence[Plotter]) -> list[Plotter]:
    """Return the lower panels, less any on which another kind of result has another quantity."""
    return [panel for panel in lower if panel.units.get("y", (quantity,))[0] == quantity]


def finish(*groups: Sequence[Plotter], title: str | None = None, figure: Any = None) -> Any:
    """Set the limits, give each group of panels one legend, and return all their axes.

    The legend goes above the group's first panel, or above a `figure` that the plot has made.
    """
    shown = [panel for group in groups for panel in group]
    for panel in shown:
        panel.ax.dataLim.intervaly = (
            min(panel.held, default=np.inf),
            max(panel.held, default=-np.inf),
        )
    for panel in shown:
        panel.ax.autoscale_view()
        panel._place_arrows(panel.ax)
        label_log_axis(panel.ax)
    for first, *others in filter(None, groups):
        for panel in others:
            first.entries |= {k: v for k, v in panel.entries.items() if k not in first.entries}
        add_legend(first, figure)
    if title:
        shown[0].ax.set_title(title, parse_math=False, usetex=False)
    if (root := shown[0].ax.figure.figure).get_layout_engine() is None:
        root.set_layout_engine(Margins())
    return np.array([panel.ax for panel in shown], dtype=object)
