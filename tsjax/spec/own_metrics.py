"""From a sweep's setting `metrics` to the metrics that it stands for."""

import re
from typing import Any

from tsjax.errors import UserError, unknown
from tsjax.losses import name_of
from tsjax.metrics import BUILT_IN, Metric
from tsjax.spec.code_digest import code_digest
from tsjax.spec.config import is_mapping
from tsjax.spec.own_files import defined_in, split_reference
from tsjax.train.logs import GRADIENT_NORM

_ALWAYS = ("mse", "mae")
_TAKEN = (*_ALWAYS, "windows", "mse_drop_last", "mae_drop_last")


def asked_metrics(given: Any) -> tuple[tuple[Metric, ...], bool]:
    """The metrics of finished trials, and whether the gradient's norm was asked for too.

    Each is given as a name, a function or `FILE.py:function`. A mapping also names its functions.
    """
    if is_mapping(given):
        named = [(str(name), one) for name, one in given.items()]
    else:
        named = [("", one) for one in (given if isinstance(given, list | tuple) else [given])]
    scores = [_metric(name, one) for name, one in named if one not in (GRADIENT_NORM, *_ALWAYS)]
    metrics: dict[str, Metric] = {}
    for metric in scores:
        if metrics.setdefault(metric.name, metric).code != metric.code:
            raise _misnamed(f"Two metrics are called {metric.name!r}")
    return tuple(metrics.values()), any(one == GRADIENT_NORM for _, one in named)


def _metric(name: str, given: Any) -> Metric:
    if reference := split_reference(given):
        name, given = name or reference[1], defined_in(*reference, "metric")
    if not callable(given):
        if given not in tuple(BUILT_IN):
            raise unknown("metric", given, [*BUILT_IN, GRADIENT_NORM])
        known = BUILT_IN[given]
        metric = Metric(name or given, known.function, given, known.of_mean)
    else:
        metric = Metric(name or name_of(given), given, code_digest(given))
    if metric.name in _TAKEN or not re.fullmatch(r"\w[\w.@%-]*", metric.name):
        raise _misnamed(f"A metric cannot be called {metric.name!r}")
    return metric


def _misnamed(fault: str) -> UserError:
    return UserError(f"{fault}. Give it a name of its own, as in metrics={{'peak': function}}.")
