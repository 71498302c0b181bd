"""The curve of a scan over periods."""

from typing import Any

from matplotlib.figure import Figure

from tsjax.analysis.problems import Problem, problem
from tsjax.analysis.scan import LEAST_PERIODS
from tsjax.report.plots import canvas
from tsjax.report.plots.canvas import COLOURS, INK, SMALL, NothingToDrawError
from tsjax.store.results import Results


def period_scan(source: Results | Problem) -> Figure:
    """The validation error over the period, drawn so that a good period is a peak."""
    chosen = problem(source)
    scan, name = chosen.scan, chosen.metric_name
    if scan is None:
        raise NothingToDrawError(f"A scan has {LEAST_PERIODS} periods or more, like 1..200.")
    title = f"Validation {name} by period"
    figure, axes = canvas.chart(title, "period", f"validation {name}, best on top")
    axes.plot(list(scan.errors), list(scan.errors.values()), c=COLOURS[0], lw=1.1)
    named: list[tuple[float, float]] = []
    width = max(scan.errors) - min(scan.errors)
    best, worst = min(scan.errors.values()), max(scan.errors.values())
    height = worst - best or 1.0
    for period in scan.peaks:
        error = scan.errors[period]
        axes.plot(period, error, "o", c=COLOURS[1], ms=4)
        x, y = period / width, error / height
        # A name that would cover a better peak's is left to the sentence above the plot.
        if all(abs(x - other[0]) > 0.08 or abs(y - other[1]) > 0.16 for other in named):
            named.append((x, y))
            name = "\n".join(filter(None, [str(period), scan.span(period)]))
            style: dict[str, Any] = {"ha": "center", "size": SMALL - 1.5, "color": INK}
            axes.annotate(name, (period, error), (0, 5), textcoords="offset points", **style)
    axes.set_ylim(worst + 0.05 * height, best - 0.2 * height)
    canvas.whole_ticks(axes.xaxis)
    return figure
