"""The ways to draw settings from a space: SciPy's Sobol sequence, or a sampler of Optuna."""

import contextlib
import copy
import importlib.util
import sys
from collections.abc import Sequence
from typing import Any, Protocol

from tsjax.errors import UserError, unknown
from tsjax.ranges import Range
from tsjax.search.spaces import Space
from tsjax.spec.settings import Settings

NAMES = ("sobol", "tpe")


class Sampler(Protocol):
    wave: int
    """It is told the errors after every so many candidates."""

    def ask(self) -> Settings:
        """The next draw."""

    def tell(self, draws: Sequence[Settings], errors: Sequence[float | None]) -> None:
        """The errors of all draws so far, of which some may be a folder's and not its own.

        A candidate that failed has None.
        """


class Sobol:
    """Spreads its draws evenly, whatever their number, and learns nothing from their errors."""

    wave = sys.maxsize

    def __init__(self, space: Space) -> None:
        from scipy.stats import qmc

        self._space, self._sequence = space, qmc.Sobol(max(1, len(space)), seed=0)

    def ask(self) -> Settings:
        shares = self._sequence.random()[0].tolist()
        return {
            name: one.at(share) if isinstance(one, Range) else one[int(share * len(one))]
            for (name, one), share in zip(self._space.items(), shares, strict=False)
        }

    def tell(self, draws: Sequence[Settings], errors: Sequence[float | None]) -> None:
        pass


class Optuna:
    """Asks a copy of the user's sampler, so that no search depends on another."""

    wave = 8

    def __init__(self, space: Space, sampler: Any) -> None:
        import optuna

        self._space, self._told = space, 0
        self._asked: list[Any] = []
        self._distributions = {name: _distribution(one) for name, one in space.items()}
        verbosity = optuna.logging.get_verbosity()
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        self._study = optuna.create_study(sampler=copy.deepcopy(sampler))
        optuna.logging.set_verbosity(verbosity)

    def ask(self) -> Settings:
        self._asked.append(self._study.ask(self._distributions))
        return self._drawn(self._asked[-1].params)

    def tell(self, draws: Sequence[Settings], errors: Sequence[float | None]) -> None:
        import optuna

        news = list(zip(self._asked, draws, errors, strict=True))[self._told :]
        self._told = len(draws)
        for asked, drawn, error in news:
            is_its_own = self._drawn(asked.params) == drawn
            if error is not None and not is_its_own:
                params = {name: _for_optuna(value) for name, value in drawn.items()}
                known = {"params": params, "distributions": self._distributions, "value": error}
                self._study.add_trial(optuna.trial.create_trial(**known))  # type: ignore[arg-type]
            # A sampler that has run out of values stops its study, which only `optimize` allows.
            with contextlib.suppress(RuntimeError):
                if error is not None and is_its_own:
                    self._study.tell(asked, error)
                else:
                    self._study.tell(asked, state=optuna.trial.TrialState.FAIL)

    def _drawn(self, params: Settings) -> Settings:
        return {
            name: one.rounded(params[name])
            if isinstance(one, Range)
            else next(value for value in one if _for_optuna(value) == params[name])
            for name, one in self._space.items()
        }


def _for_optuna(value: Any) -> Any:
    return str(value) if isinstance(value, tuple) else value


def _distribution(one: Range | tuple[Any, ...]) -> Any:
    from optuna import distributions

    if not isinstance(one, Range):
        return distributions.CategoricalDistribution([_for_optuna(value) for value in one])
    if one.is_whole:
        return distributions.IntDistribution(int(one.low), int(one.high), one.is_log)
    return distributions.FloatDistribution(one.low, one.high, one.is_log)


def checked_sampler(given: Any) -> Any:
    """The sampler of Optuna that the user has given or named, or None for Sobol's sequence."""
    if isinstance(given, str) and given not in NAMES:
        raise unknown("sampler", given, NAMES)
    if given in (None, "sobol"):
        return None
    if importlib.util.find_spec("optuna") is None:
        raise UserError("That sampler needs Optuna. Install it: pip install optuna")
    from optuna import samplers

    if given == "tpe":
        return samplers.TPESampler(n_startup_trials=Optuna.wave - 1, seed=0)
    if not isinstance(given, samplers.BaseSampler):
        raise UserError(
            f"A sampler is sobol, tpe, or an object like optuna.samplers.TPESampler(seed=0), not "
            f"{given!r}."
        )
    return given


def sampler_for(space: Space, of_optuna: Any) -> Sampler:
    return Sobol(space) if of_optuna is None or not space else Optuna(space, of_optuna)
