"""The kinds of code that a user can bring: a model, a loss and an optimiser."""

import dataclasses
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, NamedTuple

import optax

from tsjax import losses, models
from tsjax.spec.code_digest import code_digest, model_digest, optimiser_digest
from tsjax.spec.trial import Trial
from tsjax.train import optimisers


@dataclasses.dataclass(frozen=True, eq=False)
class Kind:
    """How one kind of code is named, registered and told from an edit of itself."""

    noun: str
    setting: str
    built_in: Collection[str]
    registered: Mapping[str, Any]
    """By name. It holds the user's code, and perhaps the built-in code too."""
    register: Callable[[Any, str], str]
    usual_name: Callable[[Any], str]
    digest: Callable[..., str]

    def own(self, name: str | None) -> Any:
        """The user's code of this name, or None."""
        is_replaced = self is MODEL or name not in self.built_in
        return self.registered.get(name or "") if is_replaced else None

    def is_same(self, digest: str, code: Any) -> bool:
        """Whether a stored digest is that of this code. A model's may be of another Python."""
        ours = (self.digest(code, narrow=narrow).split(".") for narrow in (False, True))
        return any(a == b for own in ours for a, b in zip(own, digest.split("."), strict=False))

    def listed(self, value: Any) -> list[Any]:
        """A setting's value as a list of names or pieces of code."""
        is_one = isinstance(value, optax.GradientTransformation)  # Though it is a tuple.
        return list(value) if isinstance(value, list | tuple | set) and not is_one else [value]


MODEL = Kind(
    "model",
    "model",
    models.BUILT_IN,
    models.SOURCES,
    models.register_model,
    models.usual_name,
    model_digest,
)
LOSS = Kind(
    "loss",
    "loss",
    losses.BUILT_IN,
    losses.LOSSES,
    losses.register_loss,
    losses.name_of,
    code_digest,
)
OPTIMISER = Kind(
    "optimizer",
    "train.optimizer",
    optimisers.BUILT_IN,
    optimisers.OWN,
    optimisers.register_optimiser,
    optimisers.own_name,
    optimiser_digest,
)
KINDS = {kind.noun: kind for kind in (MODEL, LOSS, OPTIMISER)}


class Piece(NamedTuple):
    """A model, loss or optimiser of the user's, under the name that trials have for it."""

    kind: Kind
    name: str

    def __str__(self) -> str:
        return f"{self.kind.noun} {self.name}"

    @property
    def code(self) -> Any:
        """What is registered under the name now, or None."""
        return self.kind.own(self.name)

    def is_registered_as(self, digest: str) -> bool:
        """Whether the name stands for the code that had this digest."""
        return self.code is not None and self.kind.is_same(digest, self.code)


class Digests:
    """The digests of one sweep's code, each taken once and before that code runs."""

    def __init__(self, early: Collection[str] = ()) -> None:
        """`early` has the narrow digests of the code that an earlier release ran in the folder.

        So that those trials resume, such code keeps its digest. An early model also inherits no
        recipe, and only its `uses_period` gets it a period.
        """
        self._early = early
        self._taken: dict[str, str] = {}

    def of(self, piece: Piece) -> str:
        """The empty string if the name is not that of a user's code."""
        if (name := str(piece)) not in self._taken and (code := piece.code) is not None:
            narrow = piece.kind.digest(code, narrow=True) if self._early else ""
            self._taken[name] = narrow if narrow in self._early else piece.kind.digest(code)
        return self._taken.get(name, "")

    def is_early(self, piece: Piece) -> bool:
        return self.of(piece) in self._early

    def trial_code(self, settings: Mapping[str, Any]) -> str:
        """A `Trial.code`: the digest of the user's model, then `+digest` for each other piece."""
        model, *others = (self.of(Piece(k, settings.get(k.setting, ""))) for k in KINDS.values())
        return "+".join([model, *filter(None, others)])


def pieces(trial: Trial) -> dict[Piece, str]:
    """The user's code that a trial runs, with the digest that each piece had."""
    model, *others = trial.code.split("+")
    named = (Piece(kind, trial[kind.setting]) for kind in (LOSS, OPTIMISER))
    own = [piece for piece in named if piece.name not in (None, *piece.kind.built_in)]
    found = dict(zip(own, others, strict=False))
    return ({Piece(MODEL, trial.model_name): model} if model else {}) | found


def recognised(
    given: Iterable[tuple[Kind, Any]], trials: Iterable[Trial], newest: Mapping[str, str]
) -> dict[str, str]:
    """Register code under the names that these trials know it by, and return its digests by piece.

    Code that no trial ran gets its usual name. `newest` holds the digests that a folder prefers.
    """
    stored = dict.fromkeys(item for trial in trials for item in pieces(trial).items())
    found: dict[str, str] = {}
    for kind, code in given:
        same = [
            (p, digest) for p, digest in stored if p.kind is kind and kind.is_same(digest, code)
        ]
        for piece, digest in sorted(same, key=lambda item: newest.get(str(item[0])) == item[1]):
            kind.register(code, piece.name)
            found[str(piece)] = digest
        if not same and str(usual := Piece(kind, kind.usual_name(code))) not in found:
            kind.register(code, usual.name)
    return found
