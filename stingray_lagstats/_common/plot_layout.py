"""The ticks, legend and margins that let a figure read well at the width of a column."""

import warnings
from operator import attrgetter
from typing import Any

import numpy as np
from matplotlib import colors, rcParams, ticker
from matplotlib.container import Container
from matplotlib.figure import SubplotParams
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.lines import Line2D

# The grey of lines that belong to no one result.
GUIDE = "0.35"


def label_log_axis(ax: Any) -> None:
    """Label a logarithmic x axis as densely as its length allows."""
    if ax.get_xscale() != "log" or isinstance(ax.xaxis.get_major_locator(), ticker.FixedLocator):
        return
    low, high = ax.get_xbound()
    is_plain = low > 0.003 and high < 3e4
    font = ax.xaxis.majorTicks[0].label1.get_fontsize() * ax.figure.dpi / 72
    n_labels = ax.bbox.width / font / (3 if is_plain and low > 0.1 and high < 300 else 4.5)
    choices = [
        subs
        for subs, gap in (((1, 2, 5), 0.3), ((1, 3), 0.47))
        if n_labels * gap > np.log10(high / low)
    ]
    locator: Any = ticker.LogLocator(subs=[*choices, (1,)][0])
    if high < 4 * low:
        locator = ticker.MaxNLocator(max(int(n_labels / 1.5), 2), steps=[1, 2, 5, 10])
    powers = ticker.LogFormatterSciNotation(minor_thresholds=(9, 9))
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}") if is_plain else powers)
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())


def add_legend(panel: Any, figure: Any) -> None:
    """Put a `Plotter`'s legend above its Axes or a figure, in as many columns as fit."""
    ax = panel.ax
    handles = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    ours = {label: artists[0] for label, artists in panel.entries.items()}
    # Results come before the guides that they share.
    first = {k: one for k, one in ours.items() if k in panel.names or isinstance(one, Container)}
    handles = first | ours | handles
    if not (handles or panel.remarks):
        return
    size = "small" if rcParams["legend.fontsize"] == "medium" else rcParams["legend.fontsize"]
    options = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.3}
    options = {"loc": "outside upper center"} if figure else options
    options |= {"fontsize": size, "title_fontsize": size, "frameon": False, "borderpad": 0.2}
    options |= {
        "columnspacing": 0.9,
        "handlelength": 1.6,
        "handletextpad": 0.4,
        "labelspacing": 0.3,
    }
    options["title"] = "\n".join(dict.fromkeys(panel.remarks))
    # It may reach over the labels of the y axis.
    room = min((figure or ax).bbox.width + 0.7 * ax.figure.dpi, 0.92 * ax.figure.bbox.width)
    for n_rows in range(1, len(handles) + 2):
        columns = max(-(-len(handles) // n_rows), 1)
        legend = (figure or ax).legend(
            handles.values(), [""] * len(handles), ncols=columns, **options
        )
        for label, text in zip(handles, legend.get_texts(), strict=True):
            text.set_text(label)
            if label in panel.entries:
                text.set(parse_math=False, usetex=False)
        if columns == 1 or legend.get_window_extent().width < room:
            break
        legend.remove()
    for label, key in zip(handles, legend.legend_handles, strict=True):
        lines = [one for one in panel.entries.get(label, []) if isinstance(one, Line2D)]
        if isinstance(key, Line2D) and len({colors.to_hex(one.get_color()) for one in lines}) > 1:
            key.set(color=GUIDE, markeredgecolor=GUIDE)
    if not figure and not any(one.get_label() == "legend" for one in ax.child_axes):
        # Matplotlib keeps any title, also one that is set later, above an inset.
        inset = ax.inset_axes((0, 1, 1, 0.1), label="legend", visible=False, xticks=[], yticks=[])
        inset.set_axes_locator(panel.legend_box)


_margins = attrgetter("left", "bottom", "right", "top", "wspace", "hspace")


class Margins(TightLayoutEngine):
    """Keeps the labels inside a figure without a layout engine, and yields to its user."""

    def __init__(self) -> None:
        super().__init__(pad=0.5)
        self._ours = _margins(SubplotParams())

    def execute(self, fig: Any) -> None:
        """Lay the figure out tightly, or else only widen the margins that are too narrow."""
        subplots = [ax for ax in fig.axes if ax.get_subplotspec()]
        # New margins would undo a position that the user has set.
        if not all(ax.get_in_layout() for ax in subplots):
            return
        if np.allclose(_margins(fig.subplotpars), self._ours):
            with warnings.catch_warnings():
                # It declines a grid with spacings of its own.
                warnings.simplefilter("ignore", UserWarning)
                super().execute(fig)
            self._ours = _margins(fig.subplotpars)
        boxes = [ax.get_tightbbox(for_layout_only=True) for ax in subplots]
        ends = np.reshape([box.extents for box in boxes if box], (-1, 2)) / fig.bbox.size
        beyond = np.append(ends.min(0, initial=0), ends.max(0, initial=1) - 1)
        if 0 < np.abs(beyond).max() < 0.3:
            fig.subplots_adjust(*(_margins(fig.subplotpars)[:4] - beyond - 0.015 * np.sign(beyond)))
