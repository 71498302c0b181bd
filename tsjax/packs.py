"""`tsjax.pack`: from settings to a pure function that trains them in memory."""

import dataclasses
from typing import Any

from tsjax.data import ReadOptions
from tsjax.engine.family import Family
from tsjax.engine.planning.promises import sound_parts
from tsjax.engine.planning.sharing import splitting_settings, widest_key
from tsjax.engine.pure_pack import PurePack
from tsjax.errors import UserError
from tsjax.spec.grid import Grid
from tsjax.spec.limits import MOST_PACKED_EPOCHS
from tsjax.spec.trial import PORTFOLIO, grouped
from tsjax.spec.verifying import verify
from tsjax.sweeps import Config, Sweep, flat_config
from tsjax.wording import quoted


def pack(
    data: Any = None,
    *,
    config: Config | None = None,
    read: ReadOptions | None = None,
    **settings: Any,
) -> PurePack:
    """The trials of a grid as one pure function and its argument. Nothing is written.

    `jax.jit(jax.vmap(pack.fit))(pack.lanes)` trains them all, with the results that `sweep` gives
    for the same arguments, up to rounding.

    Raises:
        UserError: If the model is not trained by gradient descent, or if the grid needs several
            programs. The message names the setting that splits it.
    """
    for name in settings.keys() & {"out", "report", "progress", "slurm", "drop_last_score"}:
        raise _only_for_sweeps(name)
    asked = Sweep.expanded(data, flat_config(config), read, settings, out=None)
    how = {"callbacks": asked.callbacks, "metrics": asked.grid.metrics, "refit": asked.refit}
    how |= dataclasses.asdict(asked.options)
    is_watched = how.pop("watched")
    for name, value in how.items():
        if value:
            raise _only_for_sweeps(name)
    family = _one_family(asked.grid, bool(is_watched))
    verify(family.trials, family.datasets)
    return PurePack(family, asked.grid.starts)


def _only_for_sweeps(name: str) -> UserError:
    return UserError(
        f"tsjax.pack trains in memory and in one program, so it takes no {name}. Leave it out, or "
        "use tsjax.sweep."
    )


def _one_family(grid: Grid, watched: bool) -> Family:
    trials = grid.trials
    if any(PORTFOLIO in trial.labels for trial in trials):
        raise UserError(
            "A portfolio needs several programs, and your own data gets one unless a model is "
            "named. Give tsjax.pack a model, such as model='tqnet', or use tsjax.sweep."
        )
    if not any(trial.is_trained for trial in trials):
        raise UserError(
            f"tsjax.pack trains by gradient descent, and {quoted(trials[0].model_name)} is not "
            "trained that way. Use tsjax.sweep."
        )
    if (epochs := max(trial.train.epochs for trial in trials)) > MOST_PACKED_EPOCHS:
        raise UserError(
            f"tsjax.pack draws the batches of all epochs in advance, and {epochs:,} are over its "
            f"limit of {MOST_PACKED_EPOCHS:,}. Give fewer epochs, or use tsjax.sweep."
        )
    family = Family(trials, grid.datasets, lanes=len(trials), watched=watched)
    parts = grouped(trials, lambda trial: widest_key(trial, grid.datasets))
    parts = parts if len(parts) > 1 else [part.trials for part in sound_parts(family)[0]]
    if names := ", ".join(splitting_settings(parts, grid.axes)):
        raise UserError(
            f"This grid needs several programs, because its trials differ in {names}. A pack is "
            "one program. Set one value, make a pack for each, or use tsjax.sweep."
        )
    return family
