"""Lets the tests of one process share the engine's compiled programs.

Each test still traces its programs, so it runs whatever code it has patched. Only a compilation of
the very same text is spared. Tests of compiling itself have the mark `compiles_afresh`.
"""

import hashlib
import threading

import jax
import pytest

from tsjax.engine.programs import Program

# Each holds mapped memory, of which a process may have only so many pieces.
MOST_KEPT = 300
OPTIMISED = {"xla_backend_optimization_level": 2, "xla_llvm_disable_expensive_passes": False}

_kept, _lock, _compile_afresh = {}, threading.Lock(), Program._compile


def _compile_once(program, *arguments):
    lowered = program.jitted.lower(*arguments)
    # The text lacks the devices, the classes of the arguments, and any argument that is not read.
    trees = lowered.in_tree, lowered.out_tree, *jax.tree.leaves(lowered.in_avals)
    text = hashlib.sha256(lowered.as_text().encode()).digest()
    key = text, trees, program.mesh, *program.options.items()
    with _lock:
        known = _kept.pop(key, None)
    compiled = known or _compile_afresh(program, *arguments)
    with _lock:
        _kept[key] = compiled
        if len(_kept) > MOST_KEPT:
            del _kept[next(iter(_kept))]
    return compiled


def pytest_configure(config):
    config.addinivalue_line("markers", "compiles_afresh: shares no program with other tests")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    afresh = item.get_closest_marker("compiles_afresh")
    Program._compile = _compile_afresh if afresh else _compile_once


@pytest.fixture
def optimised(monkeypatch):
    """For a test that trains for so long that XLA's optimisations pay."""
    monkeypatch.setattr(
        Program, "_compile", lambda self, *given: self.jitted.lower(*given).compile(OPTIMISED)
    )
