"""Settings that a ridge chooses on validation before any trial runs: `auto` and `scan`.

The ridge answers in seconds, so it stands in for a network, which is then trained once.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

from tsjax.data.periods.peaks import peaks
from tsjax.data.splits import SPLITS
from tsjax.errors import UserError
from tsjax.models.ridge import Ridge
from tsjax.solve.ridge import Solver
from tsjax.spec.recipes import Shape
from tsjax.spec.resolve import Data, resolve
from tsjax.spec.settings import Settings
from tsjax.spec.trial import Trial

_LADDER = (12, 24, 48, 96, 192, 336, 512, 720)
CLOSE = 0.05
"""A look-back is averaged if its validation MSE is this near the lowest. The evidence is in
benchmarks/searches.md."""
_MOST_TABLE_CELLS = 2**27
_LEAST_SCANNED = 200
_LEADERS = 3
# One thread compiles while the other computes.
_THREADS = 2

_Question = tuple[Ridge, int, tuple[int, ...]]
"""The arguments of `Solver.validation_error`."""


def lookbacks(shape: Shape, horizon: int, usual: int) -> list[int]:
    """The usual look-back, and the rungs that leave many windows, in whole cycles if near one."""
    cycle = shape.cycle
    rungs = {
        steps if steps < cycle / 2 else max(1, round(steps / cycle)) * cycle for steps in _LADDER
    }
    shortest, longest = min(usual, 96) / 2, min((shape.rows - horizon) // 3, 2 * _LADDER[-1])
    return sorted({usual, *(steps for steps in rungs if shortest <= steps <= longest)})


def close_lookbacks(errors: Mapping[int, float], margin: float = CLOSE) -> list[int]:
    """Those whose error is within a share `margin` of the lowest, best first."""
    bound = (1 + margin) * min(errors.values())
    ranked = sorted(errors, key=errors.__getitem__)
    return ranked[:1] + [steps for steps in ranked[1:] if errors[steps] <= bound]


class Scout:
    """Works on one data set. Points that ask the same question share its answer."""

    def __init__(self, data: Data, say: Callable[[str], None]) -> None:
        self.data = data
        self._say = functools.cache(say)  # Each finding once.
        self._errors = functools.cache(self._validation_errors)

    def resolve(self, point: Settings) -> Iterator[tuple[Trial, set[str]]]:
        """Like `resolve`, for each period that the point stands for."""
        if "auto" in (point.get("lookback"), point.get("extra_lookbacks")):
            usual = {"period": "W"} if point.get("period") == "scan" else {}
            point = point | self._lookbacks(point | usual)
        periods = self._leaders(point) if point.get("period") == "scan" else [point.get("period")]
        return (resolve(point | {"period": period}, self.data) for period in periods)

    def _lookbacks(self, point: Settings) -> Settings:
        """The point's `lookback` and `extra_lookbacks`, with numbers in place of `auto`."""
        is_open, extra = point.get("lookback") == "auto", point.get("extra_lookbacks")
        point = point | {"extra_lookbacks": None} | ({"lookback": None} if is_open else {})
        usual, _ = resolve(point, self.data)
        can_average = usual.has_cycle_ridge(self.data.dataset)
        # A classical model's look-back follows from its seasons.
        if usual.is_classical or not (is_open or can_average):
            return {"lookback": usual.lookback, "extra_lookbacks": None}
        errors, finding = self._by_lookback(point, usual)
        close = close_lookbacks(errors)[: self._most_averaged(usual) if can_average else 1]
        lookback = close[0] if is_open else usual.lookback
        if extra is None and usual["recipe"] == "best" and len(close) > 1:
            extra = "auto" if self.data.conventions.averages_lookbacks else None
            self.data.is_outdated |= extra is None
        if extra == "auto":
            extra = sorted({*close, lookback})
            finding += f". It averages {_listed(extra)}" if len(extra) > 1 else ""
        self._note(usual, finding)
        return {"lookback": lookback, "extra_lookbacks": extra}

    def _by_lookback(self, point: Settings, usual: Trial) -> tuple[dict[int, float], str]:
        """The ridge's validation error at each look-back that the point can take, and in words."""
        possible = []
        for lookback in lookbacks(self.data.shape, usual.horizon, usual.lookback):
            with contextlib.suppress(UserError):  # Some models cannot take some look-backs.
                possible.append(resolve(point | {"lookback": lookback}, self.data)[0].lookback)
        model, extra = usual.model(), usual.extra_periods
        if not isinstance(model, Ridge):  # A grid over a network's periods keeps to one look-back.
            model, extra = Ridge(usual.horizon, self.data.period("W")), ()
        errors = self._errors(self._outputs(usual), tuple((model, n, extra) for n in possible))
        best = possible[errors.index(min(errors))]
        periods = "+".join(map(str, (model.period, *extra)))
        finding = f"with period {periods} is best at look-back {best}, of {_listed(possible)}"
        return dict(zip(possible, errors, strict=True)), finding

    def _most_averaged(self, trial: Trial) -> int:
        """Each look-back has tables of its own, which are large on hundreds of channels."""
        cells = sum(trial.periods) * len(self._outputs(trial)) * trial.horizon
        return max(1, _MOST_TABLE_CELLS // cells)

    def _leaders(self, point: Settings) -> list[int]:
        """No cycle, the data's own, and the scan's best with the period on either side of each."""
        usual, _ = resolve(point | {"period": "W"}, self.data)
        shape = self.data.shape
        longest = min(max(_LEAST_SCANNED, 2 * max(shape.periods, default=1) + 1), shape.rows // 3)
        periods = range(1, max(longest, 1) + 1)
        asked = tuple((Ridge(usual.horizon, period), usual.lookback, ()) for period in periods)
        errors = self._errors(self._outputs(usual), asked)
        leaders = peaks(dict(zip(periods, errors, strict=True)), _LEADERS)
        finding = f"peaks at {_listed(leaders)}" if leaders else "has no peak"
        self._note(usual, f"{finding} among the periods 1 to {periods[-1]}")
        near = (leader + step for leader in leaders for step in (-1, 0, 1))
        return sorted({1, self.data.period("W"), *near})

    def _outputs(self, trial: Trial) -> tuple[int, ...]:
        """Among the channels of `Dataset.joint`, which repeat the data's for each series."""
        dataset, outputs = self.data.dataset, trial.outputs(self.data.dataset)
        channels = len(dataset.series.channels)
        return tuple(i for i in range(dataset.joint.values.shape[1]) if i % channels in outputs)

    def _note(self, trial: Trial, finding: str) -> None:
        target = "" if trial.target is None else f" for {trial.target}"
        where = f"On validation at horizon {trial.horizon}{target}"
        self._say(f"{self.data.label}: {where}, the ridge {finding}.")

    def _validation_errors(
        self, channels: tuple[int, ...], asked: tuple[_Question, ...]
    ) -> list[float]:
        dataset, longest = self.data.dataset.joint, max(lookback for _, lookback, _ in asked)
        horizon, period = asked[0][0].horizon, max(model.period for model, _, _ in asked)
        if self.data.dataset.pool and not all(
            dataset.origins(s, longest, horizon) for s in SPLITS[:2]
        ):
            raise UserError(
                f"The series of {self.data.label} are too short to choose a look-back or scan the "
                f"periods at horizon {horizon}. Give numbers, or leave these settings out."
            )
        rows = dataset.rows(channels)._replace(known=None)
        solver = Solver(rows, dataset.splits, longest, horizon, period)
        with ThreadPoolExecutor(_THREADS) as pool:
            errors = pool.map(lambda question: solver.validation_error(*question), asked)
            # A tie then goes to the first, whatever the rounding.
            return [float(f"{error:.9g}") for error in errors]


def _listed(numbers: Sequence[int]) -> str:
    return ", ".join(map(str, numbers))
