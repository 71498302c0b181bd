"""The settings in which the trials of one program may differ."""

from collections.abc import Mapping, Sequence

from tsjax.data import Dataset
from tsjax.losses import ELEMENTWISE
from tsjax.spec.trial import Trial, declared
from tsjax.train import optimisers

# Settings that the host applies or a lane carries, whatever the model.
_PER_LANE = (
    *("seed", "lr", "train.epochs", "train.patience", "train.warmup", "train.hold", "train.decay"),
    *("train.monitor", "train.schedule", "init_from", "refit"),
    *(f"train.{name}" for name in optimisers.OptimiserValues._fields),
)
_MOST_COMPARED = 32


def ignores_padding(trial: Trial) -> bool:
    """Whether its optimiser does. A user's may look at a weight's shape, as Adafactor does."""
    return trial.train.optimizer in optimisers.BUILT_IN


def free_settings(trial: Trial) -> list[str]:
    """Those in which other trials of this one's program may differ from it at no real cost."""
    model = trial.model_class()
    free = [*_PER_LANE, *(f"model.{n}" for n in (*model.lane_settings, *model.solver_choices))]
    free += [name for name in trial.settings if name.startswith("loss.")]
    return [*free, "period"] if model.pads and ignores_padding(trial) else free


def priced_settings(trial: Trial) -> list[str]:
    """Those in which they may differ if every lane does the arithmetic that any of them needs."""
    model, priced = trial.model_class(), []
    if trial.loss in ELEMENTWISE:
        priced.append("loss")
    if model.pads and ignores_padding(trial) and trial.loss in (None, *ELEMENTWISE):
        priced += [] if trial.is_solved else ["horizon"]
    if trial.is_trained and ignores_padding(trial):
        priced += [f"model.{name}" for name in (*trial.padded_sizes, *trial.switches)]
    return priced


def exact_key(trial: Trial, datasets: Mapping[str, Dataset]) -> object:
    """It is the same for the trials that one program runs without wasting any arithmetic."""
    return _key(trial, datasets, free_settings(trial))


def widest_key(trial: Trial, datasets: Mapping[str, Dataset]) -> object:
    """It is the same for all the trials that one program can run."""
    dataset = datasets[trial.fingerprint]
    ignored = [*free_settings(trial), *priced_settings(trial)]
    if dataset.pool or not trial.is_trained:
        return _key(trial, datasets, ignored)
    inputs, known = trial.inputs(dataset), dataset.encoder and len(dataset.encoder.sources)
    target = trial.target and inputs.index(trial.outputs(dataset)[0])
    shape = len(inputs), target, known, dataset.observed is None
    return _key(trial, datasets, [*ignored, "data"]), shape


def _key(trial: Trial, datasets: Mapping[str, Dataset], ignored: Sequence[str]) -> object:
    dataset = datasets[trial.fingerprint]
    compiled_for = trial.situated(dataset).compiled_for, trial.almanac(dataset)
    return trial.digest(*ignored), trial.train.in_use, compiled_for


def can_join_phases(trials: Sequence[Trial]) -> bool:
    """Whether one program can run any phase of these trials, with a mask on each lane's updates."""
    stages = {phase.stage for trial in trials for phase in trial.phases}
    is_read_by_switch = "stage" in declared(trials[0].model_class().switches)
    return ignores_padding(trials[0]) and (len(stages) == 1 or is_read_by_switch)


def phases_key(trial: Trial) -> object:
    """It is the same for trials that can go through the same programs, one for each phase."""
    return tuple((phase.stage, phase.trains) for phase in trial.phases)


def splitting_settings(parts: Sequence[Sequence[Trial]], axes: Sequence[str]) -> list[str]:
    """The settings for which these parts of a grid are apart. There are none for a single part.

    Where one of the grid's `axes` is the cause, the settings that follow from it are left out.
    """
    plainest: dict[str, None] = {}
    others: dict[str, None] = {}
    for number, (first, *_) in enumerate(parts[:_MOST_COMPARED]):
        for other in (trial for i, part in enumerate(parts) if i != number for trial in part):
            varied = [n for n in axes if first[n] != other[n] and _has(first, n) and _has(other, n)]
            # Trials that differ in one axis alone show best what splits them.
            if len(varied) == 1 and varied != ["variant"]:
                plainest[varied[0]] = None
            elif len(varied) == 1:
                plainest |= dict.fromkeys(_causes(first, other, axes))
            elif not plainest and not number:
                others |= dict.fromkeys(_causes(first, other, axes))
    return sorted(plainest or others)


def _has(trial: Trial, axis: str) -> bool:
    """False where its model or loss has no such setting, or no use for it."""
    is_unused = axis in ("period", "seed", "lr", "loss") and trial[axis] is None
    return not is_unused and (axis in trial.settings or "." not in axis)


def _causes(one: Trial, other: Trial, axes: Sequence[str]) -> list[str]:
    if one.model_name != other.model_name:
        return ["model"]
    free = set(free_settings(one)) & set(free_settings(other))
    free -= {f"train.{name}" for name in set(one.train.in_use) ^ set(other.train.in_use)}
    priced = set(priced_settings(one)) & set(priced_settings(other))
    names = dict.fromkeys([*one.settings, *other.settings])
    differing = [name for name in names if name not in free and one[name] != other[name]]
    causes = [name for name in differing if name not in priced] or differing
    return [name for name in causes if name in axes] or causes or ["data"]
