"""Counts kernels, bytes and waits for the host in the text of an optimised XLA program."""

import dataclasses
import math
import re
from collections.abc import Iterator
from typing import NamedTuple, Self

_INSTRUCTION = re.compile(r"\s+(ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*?)\)(.*)")
_ARRAY = re.compile(r"\b(?:pred|[a-z]+(\d+)\w*)\[([\d,]*)\]")
_CALLED = re.compile(r"(?:calls|to_apply|body|true_computation|false_computation)=%([^\s,]+)")
_BRANCHES = re.compile(r"branch_computations=\{(.*?)\}")
_NAME = re.compile(r"%([^\s,]+)")
_NO_KERNEL = {
    *("parameter", "constant", "tuple", "get-tuple-element", "bitcast", "opt-barrier"),
    *("after-all", "add-dependency", "async-done", "copy-done", "fusion-done"),
}
_WITH_THE_HOST = {"infeed", "outfeed", "send", "recv"}


class Instruction(NamedTuple):
    name: str
    size: int
    operation: str
    operands: list[str]
    details: str

    @property
    def called(self) -> list[str]:
        branches = _NAME.findall(" ".join(_BRANCHES.findall(self.details)))
        return [*_CALLED.findall(self.details), *branches]

    @property
    def trips(self) -> int | None:
        known = re.search(r'"known_trip_count":\{"n":"(\d+)"', self.details)
        return int(known[1]) if known else None


@dataclasses.dataclass(frozen=True)
class Work:
    kernels: int = 0
    bytes: int = 0
    """The operands and results of every kernel."""
    host_waits: int = 0
    """Loops of unknown length, branches and callbacks: each makes a GPU ask the host."""

    def __add__(self, other: Self) -> "Work":
        return Work(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def times(self, count: int) -> "Work":
        return Work(*(count * figure for figure in vars(self).values()))


class Module:
    def __init__(self, text: str) -> None:
        self.computations: dict[str, dict[str, Instruction]] = {}
        current: dict[str, Instruction] = {}
        for line in text.splitlines():
            if header := re.match(r"(ENTRY )?%(\S+) \(.*\{$", line):
                current = self.computations[header[2]] = {}
                if header[1]:
                    self.entry = header[2]
            elif parts := _INSTRUCTION.match(line):
                _, name, shape, operation, operands, details = parts.groups()
                names = [operands] if operation == "parameter" else _NAME.findall(operands)
                current[name] = Instruction(name, _bytes(shape), operation, names, details)

    def call(self) -> Work:
        """Of the whole program."""
        return self._work(self.entry)

    def step(self, steps: int) -> Work:
        """Of one turn of the training loop, which was asked to take so many `steps`."""
        loops = [one for one in self._loops(self.entry) if one.trips in (steps, None)]
        if not loops:
            if steps > 1:
                raise ValueError(f"The program has no loop of {steps} steps.")
            return self.call()
        turns = (self._work(*loop.called) + Work(host_waits=loop.trips is None) for loop in loops)
        return max(turns, key=lambda work: work.kernels)

    def _loops(self, computation: str) -> Iterator[Instruction]:
        """The outermost ones. XLA may wrap a small loop in a call."""
        for one in self.computations[computation].values():
            if one.operation == "while":
                yield one
            elif one.operation == "call":
                yield from self._loops(one.called[0])

    def _work(self, computation: str, in_loop: bool = False) -> Work:
        known, total = self.computations[computation], Work()
        for one in known.values():
            if one.operation == "while":
                turn = self._work(*one.called, in_loop=True)
                total += turn.times(one.trips) if one.trips else turn + Work(host_waits=1)
            elif one.operation == "conditional":
                branches = (self._work(name, in_loop) for name in one.called)
                total += max(branches, key=lambda work: work.bytes) + Work(host_waits=1)
            elif one.operation in ("call", "async-start"):
                total += self._work(one.called[0], in_loop)
            elif one.operation not in _NO_KERNEL:
                target = re.search(r'custom_call_target="([^"]*)"', one.details)
                waits = one.operation in _WITH_THE_HOST or bool(target and "callback" in target[1])
                moved = one.size + sum(known[name].size for name in one.operands)
                total += Work(1, moved - (self._untouched(one) if in_loop else 0), waits)
        return total

    def _untouched(self, kernel: Instruction) -> int:
        """An inner loop, like an LSTM's, reads and updates only slices of its stacked arrays."""
        inner = self.computations[kernel.called[0]] if kernel.operation == "fusion" else {}
        spared = 0
        for array in (one for one in inner.values() if one.operation == "parameter"):
            users = [one for one in inner.values() if array.name in one.operands]
            if users and all(one.operation == "dynamic-slice" for one in users):
                spared += max(0, array.size - sum(one.size for one in users))
            elif len(users) == 1 and users[0].operation == "dynamic-update-slice":
                stacked, update = users[0].operands[:2]
                spared += 2 * array.size - inner[update].size if stacked == array.name else 0
        return spared


def _bytes(shape: str) -> int:
    return sum(
        int(bits or 8) // 8 * math.prod(int(n) for n in sizes.split(",") if n)
        for bits, sizes in _ARRAY.findall(shape)
    )
