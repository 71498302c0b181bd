"""What a search may vary: the model's own space, or the user's, fitted to one recipe."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from tsjax.errors import UserError, unknown
from tsjax.models import BUILT_IN
from tsjax.ranges import Range, as_range
from tsjax.spec.config import as_tuples, flatten
from tsjax.spec.grid import SPACE, Values, values_of
from tsjax.spec.own_code import LOSS, OPTIMISER
from tsjax.spec.trial import Trial

AXES = ("data", "model", "variant", "horizon", "target", "seed")
"""The settings whose values each get a search of their own, or each train its winner."""

Space = dict[str, Range | tuple[Any, ...]]
"""For each setting, a range or the values to choose from."""


class Asked(NamedTuple):
    """What the user has said of a space."""

    own: Space
    """It replaces the model's."""
    added: Space
    """The settings that were given a range, or several values as for an axis."""


def gathered(options: Values) -> Values:
    """A grid's values, with those that a search chooses among moved into its `Asked` space.

    As axes, they would give more searches, and so more budget, to the models that have them.
    """
    options = dict(options)
    own = _space(options.pop(SPACE, [{}])[0])
    if "scan" in (*options.get("period", ()), *_choices(own.get("period"))):
        raise UserError(
            "tune takes no period scan. Find the peaks with sweep --model ridge --period scan, and "
            "give them as --period A,B."
        )
    ranges = {name for name, values in options.items() if as_range(values[0])} - {*AXES}
    several = {name for name, values in options.items() if len(values) > 1} - {*AXES}
    added = _space({name: options[name] for name in options if name in ranges | several})
    firsts = {name: values[:1] if name in several else values for name, values in options.items()}
    return {name: firsts[name] for name in firsts if name not in ranges} | {
        SPACE: [Asked(own, added)]
    }


def fitted(asked: Asked, recipe: Trial, fixed: Mapping[str, Any]) -> Space:
    """The space around a recipe. The model's own leaves out what the user has `fixed`."""
    losses = "loss" in asked.own | asked.added

    def had(space: Space) -> Space:
        return {name: one for name, one in space.items() if _has(recipe, name, losses)}

    declared = had(_declared(recipe))
    own = had(asked.own) or {name: one for name, one in declared.items() if name not in fixed}
    space = dict(sorted((own | had(asked.added)).items()))
    for name, one in space.items():
        try:
            space[name] = one.fitted(recipe[name]) if isinstance(one, Range) else one
        except UserError as error:
            raise UserError(f"In the space of {recipe.model_name}, {name}: {error}") from None
    return space


def extremes(one: Range | tuple[Any, ...]) -> tuple[Any, ...]:
    """The values by which a setting's part of a space is checked."""
    return (one.at(0), one.at(1)) if isinstance(one, Range) else one


def spelt(one: Range | tuple[Any, ...]) -> str:
    """A setting's part of a space, as --space takes it."""
    return repr(one) if isinstance(one, Range) else ", ".join(map(str, one))


def _has(recipe: Trial, name: str, any_loss: bool) -> bool:
    if not recipe.is_trained and name in ("lr", "loss", "closed_form"):
        return False
    is_of_a_loss = any_loss and recipe.is_trained and name.startswith("loss.")
    return name in recipe.settings or name == "recipe" or is_of_a_loss


def _choices(one: Range | tuple[Any, ...] | None) -> tuple[Any, ...]:
    return one if isinstance(one, tuple) else ()


def _declared(recipe: Trial) -> Space:
    """The model's own. A setting that it lacks is a mistake, unless built-in spaces have it."""
    declared = flatten(recipe.model_class().search_space)
    space = _space({k: values_of(k, one, recipe.settings.get(k)) for k, one in declared.items()})
    usual = {name for model in BUILT_IN.values() for name in model.search_space}
    for name in sorted(space.keys() - usual):
        if not _has(recipe, name, any_loss=True):
            kind = f"setting in the search_space of {recipe.model_name}:"
            raise unknown(kind, name, sorted(recipe.settings))
    for code in (LOSS, OPTIMISER):
        known = dict.fromkeys([*code.built_in, *code.registered])
        for value in {*_choices(space.get(code.setting))} - known.keys():
            raise unknown(code.noun, value, known)
    return space


def _space(options: Values) -> Space:
    for name in options.keys() & AXES:
        raise UserError(f"A search cannot choose {name}. Give its values as a setting instead.")
    space: Space = {}
    for name, values in options.items():
        ranges = list(filter(None, map(as_range, values)))
        if ranges and len(values) > 1:
            raise UserError(f"Give {name} one range or a list of values, not both.")
        plain = (value.tolist() if hasattr(value, "tolist") else value for value in values)
        space[name] = ranges[0] if ranges else tuple(map(as_tuples, plain))
    return space
