"""Programs written against a release keep working. `released-names.txt` is only ever added to."""

import importlib
import subprocess
import sys
from pathlib import Path

import pytest

from tsjax.moved import MOVED

ROOT = Path(__file__).parents[1]
LINES = (ROOT / "tests/fixtures/released-names.txt").read_text().splitlines()


def test_every_released_name_imports_from_its_released_module():
    imports = (line.replace(":", "").split() for line in LINES)
    script = "\n".join(f"from {module} import {', '.join(names)}" for module, *names in imports)
    subprocess.run([sys.executable, "-W", "error::ImportWarning", "-c", script], check=True)


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_path_is_the_new_module_itself(old, new):
    module = importlib.import_module(old)
    assert module is importlib.import_module(new)
    assert module.__name__ == module.__spec__.name == new


def test_a_moved_module_is_an_attribute_of_its_old_package():
    script = """
import tsjax.data, tsjax.report
assert tsjax.data.options.ReadOptions is tsjax.ReadOptions
assert tsjax.report.robustness.evaluate is tsjax.report.evaluate
assert not hasattr(tsjax.report, "absent")
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_results_commands_keep_their_released_names():
    command = [sys.executable, "-m", "results.collect", "--help"]
    assert "--horizon" in subprocess.check_output(command, cwd=ROOT, text=True)
