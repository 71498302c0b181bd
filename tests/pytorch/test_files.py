"""`--model FILE.py:Model`, in a repository laid out like Time-Series-Library."""

import os
import subprocess
import sys

import pandas as pd
import pytest

import tsjax
from tests.support.own_files import FLAGS, edit
from tsjax import models

MODEL = """
import torch.nn as nn
from layers.Heads import Head

class Model(nn.Module):
    def __init__(self, configs):
        super().__init__()
        self.head = Head(configs.seq_len, configs.d_model, configs.pred_len)

    def forward(self, x_enc, x_mark_enc, x_dec, x_mark_dec, mask=None):
        return self.head(x_enc.permute(0, 2, 1)).permute(0, 2, 1)
"""
HEADS = """
import torch.nn as nn
from utils.tools import bent

class Head(nn.Module):
    def __init__(self, steps, width, horizon):
        super().__init__()
        self.first, self.last = nn.Linear(steps, width), nn.Linear(width, horizon)

    def forward(self, x):
        return self.last(bent(self.first(x)))
"""
SMALL = [*FLAGS, "--set", "model.d_model=4", "--out", "run"]


def repository(folder, name, bend="x.tanh()"):
    tools = f"def bent(x):\n    return {bend}\n"
    files = {f"models/{name}.py": MODEL, "layers/Heads.py": HEADS, "utils/tools.py": tools}
    for path, text in files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_text(text)
    return f"{folder}/models/{name}.py:Model"


def test_a_file_imports_from_its_repository_and_an_edit_there_trains_again(project, tsjax_says):
    reference = repository(project / "library", "Mixer")
    assert tsjax_says("sweep", "--model", reference, *SMALL)[0] == 0
    (first,) = tsjax.load("run").finished()
    assert (first.model_name, first["model.d_model"]) == ("mixer", 4)
    assert any(name.endswith("tools.py") for name in tsjax.load("run").source(first))

    edit(project / "library/utils/tools.py", "x.tanh()", "x.tanh()  # A remark.")
    assert tsjax_says("sweep", "--out", "run")[0] == 0
    assert not tsjax.load("run").left_out
    edit(project / "library/utils/tools.py", "tanh", "relu")
    assert tsjax_says("sweep", "--out", "run")[0] == 0
    assert list(tsjax.load("run").left_out) == [first.id]
    assert tsjax.load("run", superseded=True).results["val_mse"].nunique() == 2


def test_two_repositories_keep_their_own_layers_and_a_built_in_name_stays(project, tsjax_says):
    one = repository(project / "one", "DLinear")
    other = repository(project / "other", "Other", "x.relu()")
    (project / "one/utils/__init__.py").touch()
    assert tsjax_says("sweep", "--model", f"{one},{other},dlinear", *SMALL)[0] == 0
    results = pd.read_csv("run/results.csv")
    assert list(results["model"]) == ["dlinear_torch", "other", "dlinear"]
    assert results["val_mse"].nunique() == 3


def test_another_process_forecasts_once_it_is_given_the_file(project, tsjax_says):
    reference = repository(project / "library", "Mixer")
    assert tsjax_says("sweep", "--model", reference, *SMALL)[0] == 0
    expected = tsjax.load("run").forecast()
    del models.MODELS["mixer"], models.SOURCES["mixer"]
    code, said = tsjax_says("forecast", "run")
    assert (code, "--model" in said) == (2, True)
    command = ["-m", "tsjax", "forecast", "run", "--model", reference, "--out", "next.csv"]
    subprocess.run([sys.executable, *command], check=True)
    found = pd.read_csv("next.csv")
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-5)


def test_a_refusal_names_the_line_in_the_repository(project, tsjax_says):
    reference = repository(project / "library", "Mixer", "x.i0()")
    code, said = tsjax_says("sweep", "--model", reference, *SMALL)
    assert code == 2
    assert "Checking Mixer against PyTorch." in said
    assert "aten.i0.default" in said
    assert "library/utils/tools.py, line 2 (`return x.i0()`)" in " ".join(said.split())


def test_the_command_words_a_warning_without_our_source_line(project):
    reference = repository(project / "library", "Mixer", "x.cumsum(0)")
    command = ["-m", "tsjax", "sweep", "--model", reference, *map(str, SMALL), "--dry-run"]
    said = subprocess.run([sys.executable, *command], capture_output=True, text=True).stderr
    assert said.splitlines()[-1].startswith("Warning: In evaluation mode, Mixer's forecast")


def test_without_pytorch_all_else_works_and_a_module_names_the_extra(project):
    (project / "hidden").mkdir()
    (project / "hidden/torch.py").write_text("raise ModuleNotFoundError('none', name='torch')")

    def sweep(model):
        command = [sys.executable, "-m", "tsjax", "sweep", "--model", model, *map(str, FLAGS)]
        environment = os.environ | {"PYTHONPATH": "hidden"}
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    assert sweep("mine.py:Mine").returncode == 0
    refused = sweep(repository(project / "library", "Mixer"))
    assert (refused.returncode, "[torch]" in refused.stderr) == (2, True)
