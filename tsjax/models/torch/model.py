"""The Flax model that stands for a PyTorch module."""

import contextlib
import dataclasses
import functools
import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import torch

from tsjax.data.examples import TrainingWindows
from tsjax.data.wall_clock import WallClock
from tsjax.errors import UserError
from tsjax.layers import Context
from tsjax.layers.norm import Window
from tsjax.models.adapter import CALLS, INNER, declared_space
from tsjax.models.base import Model, Situation, Variables, is_plain
from tsjax.models.torch import check, operators, programs
from tsjax.models.torch.arrays import as_tensor
from tsjax.models.torch.blueprint import Blueprint
from tsjax.models.torch.configs import DEFAULTS, FROM_THE_TRIAL, as_setting, further_arguments
from tsjax.models.torch.forms import WITH_MARKS, form_of
from tsjax.models.torch.objects import snapshot
from tsjax.models.torch.places import name_of
from tsjax.models.torch.structure import structure
from tsjax.models.torch.survey import attributes_read, survey_of
from tsjax.models.torch.watching import calls_in
from tsjax.models.torch.weights import BUFFERS, Trees

_PLUG_INS = Model.defaults() | {"instance_norm": False}
_SIZES = ("seq_len", "pred_len", "enc_in", "features")
_agreeing: set[tuple[Blueprint, int]] = set()
"""With the size of the batches on which each was checked."""


class TorchModel(Model):
    """Its settings are the plug-ins, and the attributes of `configs` that the module reads."""

    instance_norm: bool = False
    attributes: tuple[tuple[str, Any], ...] = ()
    blueprint: Blueprint | None = None
    """Like the next two, it is None until the model is `situated`."""
    clock: WallClock | None = None
    order: tuple[int, ...] | None = None
    """Of the channels as the module takes them, where its target comes last."""

    module: ClassVar[type[torch.nn.Module]]
    offered: ClassVar[dict[str, Any]]
    """The settings that `from_torch` was given."""
    objects: ClassVar[dict[str, Any]]
    """Its other keywords."""
    usual_recipe: ClassVar[str | None] = "tslib"
    is_probed: ClassVar[bool] = False

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        return _PLUG_INS | DEFAULTS | further_arguments(cls.module) | cls.offered

    @classmethod
    def with_settings(cls, horizon: int, period: int, settings: Mapping[str, Any]) -> Self:
        plug_ins = {name: value for name, value in settings.items() if name in _PLUG_INS}
        attributes = tuple(sorted(item for item in settings.items() if item[0] not in _PLUG_INS))
        return cls(horizon, period, **plug_ins, attributes=attributes)

    @nn.nowrap
    def settled_settings(
        self, settings: dict[str, Any], given: Mapping[str, Any], situation: Situation
    ) -> dict[str, Any]:
        settings = dict(given) | settings
        if (
            "label_len" not in {*given, *self.offered}
            and settings["label_len"] > situation.lookback
        ):
            settings["label_len"] = situation.lookback // 2
        plain = {name: _typed(name, value) for name, value in settings.items() if is_plain(value)}
        offering = self.with_settings(self.horizon, self.period, plain)
        _refuse_those_of_the_trial(given)
        for name in settings.keys() - plain.keys():
            raise UserError(
                f"model.{name} must be a number, a text or a list of them. Give any other value to "
                "tsjax.from_torch."
            )
        read = attributes_read(offering._drafted(situation))
        for name in sorted({*self.offered, *self.objects} - read - DEFAULTS.keys()):
            other = f" The plug-in's setting is set={{'model.{name}': ...}}." * (name in _PLUG_INS)
            unread = f"{name_of(self.module)} does not read configs.{name}.{other}"
            warnings.warn(unread, stacklevel=1)
        read -= self.objects.keys()
        return {name: value for name, value in plain.items() if name in read or name in _PLUG_INS}

    @nn.nowrap
    def _drafted(self, situation: Situation) -> Blueprint:
        """With every attribute of the trial, whether the module reads it or not."""
        has_covariates = situation.target is not None and situation.channels > 1
        of_trial = {
            "seq_len": situation.lookback,
            "pred_len": self.horizon,
            "cycle": self.period,
            "batch_size": situation.batch_size,
            "features": "MS" if has_covariates else "M",
            **dict.fromkeys(("enc_in", "dec_in", "c_out"), situation.channels),
        }
        version = situation.code, *operators.OWN.items()
        return Blueprint(self.module, (*of_trial.items(), *self.attributes), self.objects, version)

    @nn.nowrap
    def situated(self, situation: Situation) -> Self:
        draft = self._drafted(situation)
        needed = {*_SIZES, *attributes_read(draft)}
        attributes = tuple(item for item in draft.attributes if item[0] in needed)
        blueprint = dataclasses.replace(draft, attributes=attributes)
        if survey_of(blueprint).structure is None:
            blueprint = dataclasses.replace(blueprint, seed=situation.seed)
        clock = situation.wall_clock() if form_of(self.module) is WITH_MARKS else None
        order = sorted(range(situation.channels), key=lambda channel: channel == situation.target)
        return self.clone(blueprint=blueprint, clock=clock, order=tuple(order))

    @property
    def _built_from(self) -> Blueprint:
        if self.blueprint is None:
            raise UserError(
                "A model of from_torch takes its sizes from a trial. Give it to tsjax.sweep or "
                "tsjax.pack, whose predictors are pure functions."
            )
        return self.blueprint

    @property
    def compiled_for(self) -> object:
        return self._built_from.seed, self.clock

    @property
    def least_batch(self) -> int:
        return survey_of(self._built_from).least_batch

    @property
    def has_plug_ins(self) -> bool:
        return self.instance_norm or self.linear_skip or self.learned_cycle or self.temporal_query

    @nn.nowrap
    def uses_period(self) -> bool:
        return "cycle" in self._built_from.given or super().uses_period()

    @nn.nowrap
    def _arguments(self, x: Any, origins: Any) -> list[Any]:
        is_in_order = self.order == tuple(range(x.shape[1]))
        x = x if is_in_order else x[:, np.array(self.order)]
        return self._built_from.arguments(x.swapaxes(1, 2), origins, self.clock)

    def forecast(self, x: Window, context: Context) -> Window:
        blueprint, shape = self._built_from, (*x.shape[:2], self.horizon)
        layout = survey_of(blueprint).layout
        kept = {name: self.variable(name, INNER, layout.zeros, name) for name in layout.shapes}
        if self.is_initializing():  # `drawn_for_seed` replaces the zeros.
            return jnp.zeros(shape)
        trees = {name: variable.value for name, variable in kept.items()}
        arguments = self._arguments(jnp.asarray(x), jnp.asarray(context.origin))
        if jax.config.values["jax_disable_jit"] and self.is_mutable_collection("intermediates"):
            self.sow("intermediates", CALLS, calls_in(blueprint, trees, arguments, context.key))
        if not context.training:
            y = programs.in_evaluation(blueprint, trees, arguments)
        else:
            y, buffers = programs.in_training(blueprint, trees, arguments, context.key)
            if BUFFERS in kept and self.is_mutable_collection(BUFFERS):
                kept[BUFFERS].value = buffers
        return jnp.broadcast_to(y.swapaxes(1, 2), shape)

    @nn.nowrap
    def drawn_for_seed(self, variables: Variables, seed: int) -> Variables:
        survey, module = survey_of(self._built_from), self._built_from.built(seed)
        if survey.structure not in (None, structure(module, survey.constants)):
            raise UserError(
                f"{name_of(self.module)} has other sizes, attributes or buffers with seed {seed} "
                "than with the seeds 0 to 2, which agree. So it cannot use their program."
            )
        trees = survey.layout.read(module)
        return variables | {name: variables[name] | {INNER: tree} for name, tree in trees.items()}

    @nn.nowrap
    def verify_training(
        self, windows: TrainingWindows, batch_size: int, say: Callable[[str], None]
    ) -> None:
        blueprint = self._built_from
        if (blueprint, batch_size) in _agreeing:
            return
        say(f"Checking {blueprint.name} against PyTorch.")
        x, _, origins = windows.sample(check.ATTEMPTS * batch_size)
        places = np.arange(check.ATTEMPTS * batch_size).reshape(batch_size, -1).T % len(x)
        check.require_agreement(blueprint, [self._arguments(x[at], origins[at]) for at in places])
        for remark in survey_of(blueprint).remarks:
            warnings.warn(remark, stacklevel=1)
        _agreeing.add((blueprint, batch_size))

    @nn.nowrap
    def to_torch(self, variables: Variables) -> torch.nn.Module:
        """A new module with these weights, in evaluation mode."""
        layout = survey_of(self._built_from).layout
        trees: Trees = {name: variables[name][INNER] for name in layout.shapes}
        return layout.write(self._built_from.built(), trees).eval()

    @nn.nowrap
    def torch_arguments(self, x: Any, origins: Any) -> tuple[torch.Tensor, ...]:
        """Those of the module's `forward` for (batch, channel, lookback) windows."""
        arguments = self._arguments(np.asarray(x), np.asarray(origins, np.int32))
        return tuple(map(as_tensor, arguments))


def _typed(name: str, value: Any) -> Any:
    """A number in the type of the library's default, so that equal trials get one id."""
    kind: Any = type(DEFAULTS.get(name))
    is_number = kind in (bool, int, float) and isinstance(value, int | float) and np.isfinite(value)
    return kind(value) if is_number and kind(value) == value else value


def _refuse_those_of_the_trial(given: Mapping[str, Any]) -> None:
    for name in (name for name in given if name in FROM_THE_TRIAL):
        raise UserError(
            f"configs.{name} is no setting of the model: {FROM_THE_TRIAL[name]} sets it."
        )


def _require_one_argument(module: Any) -> None:
    signature = inspect.signature(module)
    with contextlib.suppress(TypeError):
        (first,) = signature.bind(None).arguments
        if not isinstance(signature.parameters[first].default, int | float):
            return
    raise UserError(
        f"{name_of(module)} is built from {signature}, but must take one object, as in "
        "__init__(self, configs). A subclass can pass its attributes on."
    )


def wrapped(module: Any, keywords: Mapping[str, Any]) -> type[Model]:
    """The model of `from_torch`."""
    form_of(module)
    _require_one_argument(module)
    _refuse_those_of_the_trial(keywords)
    plain = {name: as_setting(value) for name, value in keywords.items() if name not in _PLUG_INS}
    offered = {name: value for name, value in plain.items() if is_plain(value)}
    objects, values = snapshot({k: value for k, value in keywords.items() if k not in offered})
    members = {"module": module, "offered": offered, "objects": objects, "__doc__": module.__doc__}
    # It is only digested, never called. Flax would take a plain callable for a method.
    written = staticmethod(functools.partial(module, values, **objects)) if objects else module
    members |= {"written_as": written, **declared_space(module)}
    return type(name_of(module), (TorchModel,), members)
