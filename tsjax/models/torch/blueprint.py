"""A module's class with its `configs`, from which the same module can be built again and again."""

import contextlib
import copy
import dataclasses
import functools
import random
import sys
import threading
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import torch

from tsjax.data.wall_clock import WallClock
from tsjax.errors import UserError
from tsjax.models.base import Model
from tsjax.models.torch.arrays import as_tensor
from tsjax.models.torch.configs import (
    DEFAULTS,
    Configs,
    UnknownAttributeError,
    as_setting,
    further_arguments,
)
from tsjax.models.torch.forms import form_of
from tsjax.models.torch.muting import Muted
from tsjax.models.torch.places import at, failure, name_of, place_of

# The generators are the process's, and export cannot run beside other work in PyTorch.
_TURN = threading.RLock()
_SOME_CLOCK = WallClock(minutes=(0,), span=75)


@dataclasses.dataclass(frozen=True)
class Blueprint:
    module: type[torch.nn.Module]
    attributes: tuple[tuple[str, Any], ...]
    objects: Mapping[str, Any] = dataclasses.field(compare=False)
    """Further attributes, which no grid varies. The code's digest covers them."""
    version: tuple[Any, ...]
    """That digest and the user's operators, so that no cache outlives an edit."""
    seed: int = 0
    """It is 0 unless the seed changes more of the module than its weights and buffers."""

    @property
    def name(self) -> str:
        return name_of(self.module)

    @functools.cached_property
    def given(self) -> dict[str, Any]:
        """All the attributes of `configs`."""
        return (
            DEFAULTS | further_arguments(self.module) | dict(self.attributes) | dict(self.objects)
        )

    @contextlib.contextmanager
    def running(self, seed: int = 0, quiet: bool = True) -> Iterator[None]:
        """A block for the user's code, whose faults become errors that name their line.

        It seeds the three generators that such code uses, and restores them afterwards.
        """
        with (
            _TURN,
            torch.random.fork_rng(devices=[]),
            torch.enable_grad(),
            contextlib.redirect_stdout(Muted(sys.stdout) if quiet else sys.stdout),
        ):
            of_python, of_numpy = random.getstate(), np.random.get_state()
            for seed_with in (random.seed, np.random.seed, torch.default_generator.manual_seed):
                seed_with(seed)
            try:
                yield
            except (UserError, MemoryError):
                raise
            except UnknownAttributeError as error:
                raise self._unknown(error) from error
            except Exception as error:
                raise failure(f"{self.name} fails in PyTorch", error) from error
            finally:
                random.setstate(of_python)
                np.random.set_state(of_numpy)

    def _unknown(self, error: UnknownAttributeError) -> UserError:
        name, is_plug_in = error.name, error.name in Model.defaults()
        flag = "" if is_plug_in else f"--set model.{name}=VALUE, or with "
        return UserError(
            f"{self.name} reads configs.{name}{at(place_of(error))}, an attribute that tsjax does "
            f"not know. Give it with {flag}tsjax.from_torch({self.module.__name__}, {name}=VALUE)."
        )

    def built(self, seed: int | None = None, read: set[str] | None = None) -> torch.nn.Module:
        """A new module. The names of the attributes that it reads are added to `read`."""
        with self.running(self.seed if seed is None else int(seed)):
            configs = Configs(copy.deepcopy(self.given), set() if read is None else read)
            defaults = further_arguments(self.module)
            further = {name: getattr(configs, name) for name in defaults}
            changed = {
                k: v
                for k, v in further.items()
                if k in self.objects or as_setting(v) != defaults[k]
            }
            module = self.module(configs, **changed)
            if any(map(torch.nn.parameter.is_lazy, [*module.parameters(), *module.buffers()])):
                self.forecast(module.eval(), *self.examples(self.given.get("batch_size", 2)))
            return module.train()

    def arguments(self, x: Any, origins: Any, clock: WallClock | None) -> list[Any]:
        """Those of `forward` for (batch, time, channel) windows, in NumPy or in JAX."""
        return form_of(self.module).arguments(x, origins, self.given, clock)

    def examples(self, windows: int, seed: int = 0) -> list[torch.Tensor]:
        """Random arguments. More windows leave the first ones as they are."""
        shape = windows, self.given["seq_len"], self.given["enc_in"]
        x = np.random.default_rng(seed).standard_normal(shape, np.float32)
        origins = 1009 * np.arange(windows, dtype=np.int32) + 7919 * seed
        return [*map(as_tensor, self.arguments(x, origins, _SOME_CLOCK))]

    def forecast(self, module: torch.nn.Module, *arguments: torch.Tensor) -> torch.Tensor:
        """The (batch, horizon, channel) in the module's result, of the last channel for `MS`."""
        given, windows, y = self.given, len(arguments[0]), module(*arguments)
        y = y[0] if isinstance(y, tuple | list) and y else y
        horizon, channels, is_one = given["pred_len"], given["enc_in"], given["features"] == "MS"
        shape = tuple(y.shape) if isinstance(y, torch.Tensor) else ()
        fits = len(shape) == 3 and shape[0] == windows and shape[1] >= horizon
        if not (fits and shape[2] in (channels, 1 if is_one else channels)):
            raise UserError(
                f"{self.name} returns {shape or type(y).__name__}, but its forecast must be a "
                f"tensor of (batch, time, channel) = {windows, horizon, channels}. It may have "
                "earlier steps too."
            )
        return y[:, -horizon:, -1 if is_one else 0 :]
