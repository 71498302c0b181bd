"""The look that the plots share. Nothing here touches pyplot or its global state."""

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tsjax.errors import UserError, unknown
from tsjax.forecast.choice.summary import SPLIT_NAMES
from tsjax.spec.naming import metric_name
from tsjax.spec.trial import Trial
from tsjax.store.results import SCORES
from tsjax.wording import printable

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6b4c9a", "#555555")
INK, GREY, FAINT = "#1c2430", "#6a7380", "#e4e7eb"
SMALL = 9
WIDTH = 4.8
"""Inches: legible on a phone, and two to a row on a desktop."""
MOST_NAMES = 16


class NothingToDrawError(UserError):
    """The run or the model has nothing of what this plot shows."""


class Picture(Figure):
    """A figure that a notebook displays even though pyplot has never heard of it."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=130)
        return buffer.getvalue()


def svg(figure: Figure) -> bytes:
    """With text left to the browser, which has the glyphs that matplotlib's font lacks."""
    with warnings.catch_warnings(), mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        # Left to `savefig`, the layout would be worked out twice, which is most of its time.
        if layout := figure.get_layout_engine():
            layout.execute(figure)
            figure.set_layout_engine("none")
        figure.savefig(buffer := io.BytesIO(), format="svg", dpi=150, metadata={"Date": None})
    return buffer.getvalue()


def plain(text: object, most: int = 46) -> str:
    """A user's text as a label: short enough to fit, and never read as mathematics."""
    text = printable(text)
    if len(text) > most:
        text = f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"
    return text.replace("$", r"\$")


def panels(title: str, rows: int, columns: int, height: float, **shared: Any) -> tuple[Figure, Any]:
    """A figure and a flat array of its axes."""
    figure = Picture(figsize=(WIDTH, height), layout="constrained")
    figure.suptitle(plain(title, 52), x=0.01, ha="left", size=10.5, weight="bold", color=INK)
    every = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for axes in every:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[:].set_color("#b4bac2")
        axes.tick_params(which="both", labelsize=SMALL, color="#b4bac2", labelcolor=INK)
        axes.ticklabel_format(useOffset=False)
        axes.set_axisbelow(True)
    return figure, every


def chart(title: str, x: str, y: str, height: float = 3.2) -> tuple[Figure, Axes]:
    figure, (axes,) = panels(title, 1, 1, height)
    axes.grid(axis="y", color=FAINT)
    name_axes(axes, x, y)
    return figure, axes


def charts(title: str, names: Sequence[str], x: str, y: str) -> tuple[Figure, list[Axes]]:
    """Make a figure with a chart for each name, up to four in a row."""
    rows = -(-len(names) // 4)
    columns = -(-len(names) // rows)
    figure, every = panels(title, rows, columns, 0.5 + 2.4 * rows)
    figure.set_figwidth(3.2 * columns)
    for place, (axes, name) in enumerate(zip(every, names, strict=False)):
        axes.grid(axis="y", color=FAINT)
        axes.set_title(plain(name, 38), loc="left", size=SMALL + 0.5, color=INK)
        name_axes(axes, x, "" if place % columns else y)
    for axes in every[len(names) :]:
        axes.remove()
    return figure, list(every[: len(names)])


def name_axes(axes: Axes, x: str, y: str) -> None:
    axes.set_xlabel(plain(x), size=SMALL + 0.5, color=INK)
    axes.set_ylabel(plain(y), size=SMALL + 0.5, color=INK)


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def legend(figure: Figure, entries: Mapping[str, Artist]) -> None:
    """Put a legend of any entries below the plot, which keeps its size."""
    if not entries:
        return
    widths = [len(label) + 6 for label in entries]
    columns = len(entries) if sum(widths) <= 64 else int(np.clip(64 // max(widths), 1, 4))
    box = figure.legend(
        list(entries.values()),
        ["-"] * len(entries),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=SMALL,
        columnspacing=1.2,
        handlelength=1.6,
    )
    # Named afterwards, since a legend drops labels that start with an underscore.
    for text, label in zip(box.get_texts(), entries, strict=True):
        text.set_text(plain(label, 56))
    figure.set_figheight(figure.get_figheight() + 0.19 * -(-len(entries) // columns))


def band(axes: Axes, x: Any, seeds: Sequence[np.ndarray], colour: str, **style: Any) -> Artist:
    """The mean of each point's seeds as a line, and their std around it where there is one."""
    mean = np.array([values.mean() for values in seeds])
    std = np.array([values.std(ddof=1) if len(values) > 1 else np.nan for values in seeds])
    axes.fill_between(x, mean - std, mean + std, color=colour, alpha=0.16, linewidth=0)
    return axes.plot(x, mean, color=colour, linewidth=1.6, markersize=4, **style)[0]


def name_ticks(axis: Axis, names: Sequence[str], most: int = 14, room: int = 32) -> None:
    """Names on the rows or columns of an image, or numbers if the names are too many.

    Names of columns are turned on end if they need more than `room` characters in all.
    """
    if len(names) > MOST_NAMES:
        whole_ticks(axis)
        return
    crowded = axis.axis_name == "x" and len(names) * max(map(len, names)) > room  # type: ignore[attr-defined]
    labels = [plain(name, most) for name in names]
    axis.set_ticks(range(len(names)), labels, rotation=90 if crowded else 0)


def colour_bar(figure: Figure, image: ScalarMappable, axes: Any, label: str, **place: Any) -> None:
    bar = figure.colorbar(image, ax=axes, aspect=28, pad=0.03, **place)
    bar.set_label(label, size=SMALL, color=INK)
    bar.ax.tick_params(labelsize=SMALL - 1, color="#b4bac2")
    bar.ax.spines[:].set_visible(False)


def score_name(score: str, trial: Trial) -> str:
    """Name a score in words, such as `validation MSE` for `val_mse`."""
    names = {name: f"{SPLIT_NAMES[name[:-4]]} {metric_name(trial, name)}" for name in SCORES}
    if score not in names:
        raise unknown("score", score, names)
    return names[score]
