"""What a trained model holds: its periodic queries, its attention and its kernels."""

import functools
import re

import numpy as np
import scipy
from jaxtyping import Float
from matplotlib.figure import Figure

from tsjax.analysis.probe import Probe
from tsjax.analysis.problems import Problem
from tsjax.data import Dataset
from tsjax.errors import unknown
from tsjax.report.plots import canvas
from tsjax.report.plots.canvas import COLOURS, INK, MOST_NAMES, SMALL, NothingToDrawError, plain
from tsjax.report.plots.series import Which, probed
from tsjax.store.results import Results

Matrix = Float[np.ndarray, "channel channel"]
_PLUG_INS = re.compile(r"(query|cycle|query\.cycle)\.table")
_SORTED = "channels, similar ones together"


def query_cycle(source: Results | Problem, trial: Which = None, table: str | None = None) -> Figure:
    """Each channel's learned query over one period."""
    seen = probed(source, trial)
    (noun, values), order = _table(seen, table, 2, 1), _order(_data_correlations(seen))
    figure, (axes,) = canvas.panels(f"Learned {noun} over the period", 1, 1, 3.2)
    reach = np.quantile(np.abs(values), 0.995)
    image = axes.imshow(values.T[order], cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto")
    canvas.name_axes(axes, "step of the period", _SORTED if len(order) > MOST_NAMES else "")
    canvas.name_ticks(axes.yaxis, [seen.channels[index] for index in order])
    canvas.whole_ticks(axes.xaxis)
    canvas.colour_bar(figure, image, axes, "")
    return figure


def query_correlations(
    source: Results | Problem, trial: Which = None, table: str | None = None
) -> Figure:
    """The correlations between channels in the training rows, beside those of their queries."""
    seen = probed(source, trial)
    noun, values = _table(seen, table, 3, 2)
    learned, actual = _correlations(values), _data_correlations(seen)
    order, pairs = _order(actual), np.triu_indices(len(actual), 1)
    title = "Correlations between channels"
    if len(order) > 2:
        agreement = _correlations(np.stack([actual[pairs], learned[pairs]], axis=1))[0, 1]
        title += f" (agreement {agreement:.2f})"
    figure, every = canvas.panels(title, 1, 2, 3.4, sharey=True)
    names = [seen.channels[index] for index in order]
    for axes, matrix, name in zip(every, (actual, learned), ("data", noun), strict=True):
        image = axes.imshow(matrix[np.ix_(order, order)], cmap="RdBu_r", vmin=-1, vmax=1)
        axes.set_title(plain(f"of the {name}", 28), size=SMALL + 0.5, color=INK)
        canvas.name_ticks(axes.xaxis, names, 10, room=18)
        canvas.name_ticks(axes.yaxis, names, 10)
        axes.tick_params(labelsize=SMALL - 1.5)
    canvas.name_axes(every[0], "", _SORTED if len(order) > MOST_NAMES else "")
    canvas.colour_bar(figure, image, every, "", location="bottom", shrink=0.7, ticks=[-1, 0, 1])
    return figure


def query_embedding(
    source: Results | Problem, trial: Which = None, table: str | None = None
) -> Figure:
    """The channels on the first two principal components of their standardised queries."""
    seen = probed(source, trial)
    noun, values = _table(seen, table, 3, 3)
    queries = _unit(values).T
    left, sizes, _ = np.linalg.svd(queries - queries.mean(0), full_matrices=False)
    points, shares = left[:, :2] * sizes[:2], sizes**2 / max((sizes**2).sum(), 1e-12)
    x, y = (f"component {n + 1} ({shares[n]:.0%} of the variance)" for n in range(2))
    figure, axes = canvas.chart(f"Channels by their learned {noun}", x, y, 3.4)
    axes.grid(False)
    axes.margins(0.12)
    if len(points) > MOST_NAMES:
        place = np.argsort(_order(_data_correlations(seen)))
        dots = axes.scatter(points[:, 0], points[:, 1], c=place, cmap="viridis", s=16, linewidths=0)
        canvas.colour_bar(figure, dots, axes, "place in the data's order of similarity")
        return figure
    axes.scatter(points[:, 0], points[:, 1], color=COLOURS[0], s=28)
    scaled = points / np.maximum(np.ptp(points, axis=0), 1e-12)
    # Points too near for a name each share one label.
    tree = scipy.cluster.hierarchy.linkage(scaled * [1, 2], "single")
    clusters = scipy.cluster.hierarchy.fcluster(tree, 0.17, "distance")
    for cluster in np.unique(clusters):
        members = np.flatnonzero(clusters == cluster)
        members = members[np.argsort(-points[members, 1])]
        x_at, y_at = points[members].T
        to_right = x_at.mean() < (points[:, 0].min() + points[:, 0].max()) / 2
        axes.annotate(
            "\n".join(plain(seen.channels[index], 16) for index in members),
            (x_at.max() if to_right else x_at.min(), y_at.mean()),
            (6 if to_right else -6, 0),
            textcoords="offset points",
            ha="left" if to_right else "right",
            va="center",
            size=SMALL - 0.5,
            color=INK,
        )
    return figure


def attention(source: Results | Problem, trial: Which = None, layer: str | None = None) -> Figure:
    """A layer's attention weights, by default the first's, averaged over heads and test windows."""
    seen = probed(source, trial)
    layers = {name: each for name, each in seen.attention.items() if each[1].size > 1}
    if not layers:
        raise NothingToDrawError(
            "This model has no attention between several tokens. A layer of your own shows its "
            'weights with self.sow("intermediates", "attention", weights).'
        )
    if layer is not None and layer not in layers:
        raise unknown("attention layer", layer, layers)
    across_channels, weights = layers[layer or next(iter(layers))]
    token = "channel" if across_channels else "token"
    figure, (axes,) = canvas.panels(f"Attention between {token}s", 1, 1, 3.6)
    if across_channels:
        order = _order(_data_correlations(seen))
        weights = weights[np.ix_(order, order)]
    # From zero, so that attention which is nearly uniform looks it.
    reach = max(np.quantile(weights, 0.995), 1.5 * weights.mean())
    image = axes.imshow(weights, cmap="Blues", vmin=0, vmax=reach, aspect="auto")
    sorting = " (similar ones together)" if across_channels and len(weights) > MOST_NAMES else ""
    canvas.name_axes(axes, f"{token} attended to{sorting}", f"{token} that asks")
    for axis in (axes.xaxis, axes.yaxis):
        canvas.whole_ticks(axis)
        if across_channels:
            canvas.name_ticks(axis, [seen.channels[index] for index in order], 10)
    canvas.colour_bar(figure, image, axes, f"weight (uniform is {1 / weights.shape[1]:.2g})")
    return figure


def kernels(source: Results | Problem, trial: Which = None) -> Figure:
    """TVDN's convolutions along time: a row a layer, and a map of channels for each tap."""
    seen = probed(source, trial)
    layers = {
        name.split(".")[1]: kernel
        for name, kernel in seen.parameters.items()
        if re.fullmatch(r"temporal\.(history|local_[012])\.kernel", name) and kernel.ndim == 3
    }
    if not layers or seen.predictor.task.phase.stage == "variable":
        raise NothingToDrawError("The kept weights of this model use no convolution along time.")
    taps, channels, _ = next(iter(layers.values())).shape
    figure, every = canvas.panels("Convolution kernels", len(layers), 1, 1 + 1.15 * len(layers))
    reach = max(np.abs(kernel).max() for kernel in layers.values())
    gap = max(1, channels // 8)
    centres = np.arange(taps) * (channels + gap) + (channels - 1) / 2
    for axes, (name, kernel) in zip(every, layers.items(), strict=True):
        apart = np.pad(kernel, ((0, 0), (0, 0), (0, gap)), constant_values=np.nan)
        strip = np.hstack(list(apart))[:, :-gap]
        image = axes.imshow(strip, cmap="RdBu_r", vmin=-reach, vmax=reach, aspect="auto")
        axes.set(xticks=[], yticks=[])
        axes.spines[:].set_visible(False)
        canvas.name_axes(axes, "", name.replace("_", " "))
    every[-1].set_xticks(centres, [str(tap - (taps - 1) // 2) for tap in range(taps)])
    every[-1].set_xlabel("tap, in steps from the output", size=SMALL + 0.5, color=INK)
    canvas.colour_bar(figure, image, every, "weight")
    return figure


def _table(
    seen: Probe, name: str | None, steps: int, channels: int
) -> tuple[str, Float[np.ndarray, "step channel"]]:
    """What to call a periodic table, by default the first, and its values of at least this size."""
    learned = {known: table for known, table in seen.tables.items() if table.any()}
    if not learned:
        raise NothingToDrawError("This model has learned no periodic table.")
    if name is not None and name not in learned:
        raise unknown("table", name, learned)
    name = name or min(learned, key=lambda known: not _PLUG_INS.fullmatch(known))
    table = learned[name]
    if len(table) < steps or table.shape[1] < channels:
        raise NothingToDrawError(f"This plot needs {channels} channels and a period of {steps}.")
    if not _PLUG_INS.fullmatch(name):
        return name, table
    return "queries" if name.startswith("query") else "cycles", table


def _unit(columns: np.ndarray) -> np.ndarray:
    """Centred and of length 1, or 0 where constant."""
    centred = columns - columns.mean(0)
    return centred / np.maximum(np.linalg.norm(centred, axis=0), 1e-12)


def _correlations(columns: np.ndarray) -> Matrix:
    unit = _unit(columns)
    return unit.T @ unit


@functools.lru_cache(maxsize=1)
def _training_correlations(dataset: Dataset, channels: tuple[int, ...]) -> Matrix:
    return _correlations(dataset.values[dataset.rows_in("train")][:, list(channels)])


def _data_correlations(seen: Probe) -> Matrix:
    dataset = seen.predictor.dataset
    return _training_correlations(dataset, seen.predictor.trial.inputs(dataset))


def _order(correlations: Matrix) -> np.ndarray:
    """The file's order while channels can be named; beyond that, one that shows clusters."""
    if len(correlations) <= MOST_NAMES:
        return np.arange(len(correlations))
    distances = np.maximum(0, 1 - correlations[np.triu_indices(len(correlations), 1)])
    hierarchy = scipy.cluster.hierarchy  # SciPy imports it on first use.
    return hierarchy.leaves_list(hierarchy.linkage(distances, "average"))
