"""A user's files: importing them, naming them in commands, and editing them."""

import shutil
import sys

import pandas as pd
import pytest

import tsjax
from tests.support.own_files import FLAGS, SHORT, edit, write_files
from tests.support.sweeps import sweep, trials
from tsjax import models
from tsjax.cluster.job import OwnCode
from tsjax.report import tables
from tsjax.spec.config import read_config


def codes(**settings):
    plan = tsjax.plan("waves.csv", **settings)
    return [trial.id for family in plan.families for trial in family.trials]


def test_a_config_imports_its_neighbour_and_means_the_same_trial_as_a_reference(project):
    assert codes(config="study.py") == codes(model="mine.py:Mine", **SHORT)
    assert not list(project.glob("__pycache__"))


def test_an_edit_of_a_neighbour_counts_at_once(project):
    before = codes(config="study.py")
    edit(project / "helpers.py", "y * 2", "y + 2")
    assert codes(config="study.py") != before
    assert sys.modules["helpers"].scaled(5) == 7
    edit(project / "helpers.py", "y + 2", "y * 2")
    assert codes(config="study.py") == before


def test_an_edit_of_a_property_counts(project):
    gain = "    @property\n    def gain(self):\n        return 2\n\n    @nn.compact"
    edit(project / "mine.py", "    @nn.compact", gain)
    before = codes(config="study.py")
    edit(project / "mine.py", "return 2", "return 3")
    assert codes(config="study.py") != before


def test_each_file_gets_its_own_neighbours_of_one_name(project):
    edit(write_files(project / "other") / "helpers.py", "y * 2", "y * 3")
    both = trials(model=["mine.py:Mine", "other/mine.py:Mine", "./mine.py:Mine"])
    assert [trial.model_name for trial in both] == ["mine", "mine_2"]
    assert [t.code for t in both] == [
        trials(model=f"{folder}/mine.py:Mine")[0].code for folder in (".", "other")
    ]
    assert both[0].code != both[1].code


def test_a_file_in_a_package_may_import_relatively(project):
    package = write_files(project / "research")
    (package / "__init__.py").touch()
    edit(package / "mine.py", "from helpers", "from .helpers")
    assert trials(model="research/mine.py:Mine")[0].code == trials(model="mine.py:Mine")[0].code


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("absent.py:Mine", "There is no file absent.py"),
        ("mine.py:Mien", "mine.py defines 'Mine', 'cubed', 'peak', but no 'Mien'"),
        ("mine.py", "Name the model as mine.py:NAME"),
        ("mine.py:peak", "flax.linen.Module class"),
        ("exits.py:Mine", "exits.py failed with SystemExit"),
    ],
)
def test_a_faulty_reference_is_named(project, tsjax_says, reference, message):
    (project / "exits.py").write_text("raise SystemExit(0)")
    code, said = tsjax_says("sweep", *FLAGS, "--model", reference)
    assert (code, message in said) == (2, True), said


def test_a_reference_works_in_every_command(project, tsjax_says):
    model = ["--model", "mine.py:Mine"]
    assert tsjax_says("sweep", *FLAGS, *model, "--loss", "mine.py:cubed", "--out", "run")[0] == 0
    assert tsjax.load("run").results["loss"].item() == "cubed"
    for command, *flags in (
        ["forecast"],
        ["backtest", "--origins", 2],
        ["export", "--out", "model.bin"],
        ["evaluate", "--noise", 1, "--missing", "none", "--shuffle", "none"],
    ):
        del models.SOURCES["mine"]
        code, said = tsjax_says(command, "run", *flags)
        assert (code, "--model FILE.py:Class" in said) == (2, True), said
        assert tsjax_says(command, "run", *flags, *model)[0] == 0
    del models.SOURCES["mine"]
    assert tsjax_says("report", "run", *model)[0] == 0
    assert "Not shown" not in (project / "run/report.html").read_text()
    assert "also uses that file" in tsjax_says("forecast", "run", *model, "--out", "mine.py")[1]
    assert "--trial chooses" in tsjax_says("forecast", "run", "--model", "tqnet")[1]


def test_the_doctor_takes_a_reference(project, tsjax_says, monkeypatch):
    monkeypatch.setattr("tsjax.checkup.examination.PAPERS", ("dlinear",))
    code, said = tsjax_says("doctor", "--data", "waves.csv", "--model=mine.py:Mine", "--lanes", 1)
    assert (code, "Training mine on 3 channels" in said) == (0, True), said


def test_an_edit_leaves_the_old_trials_out_until_the_old_code_is_back(project, tsjax_says):
    def swept():
        return sweep("run", "waves.csv", model=["mine.py:Mine", "last_value"], **SHORT)

    old, naive = swept().trials
    old_code, curve = shutil.copytree(project, project.parent / "old"), tsjax.load("run").curve(old)
    edit(project / "helpers.py", "y * 2", "y * 9")
    run = swept()
    (new,) = set(run.trials) - {naive}
    everything = tsjax.load("run", superseded=True)
    assert [seeds[0].id for seeds in everything.ranked()] == [naive, old, new]
    assert {seeds[0].id for seeds in run.ranked()} == {new, naive}
    assert set(pd.read_csv("run/results.csv")["trial"]) == {new, naive}
    notice = "1 trial with earlier code of the model mine"
    for text in (repr(run), run._repr_html_(), tsjax_says("status", "run")[1]):
        assert notice in text
    assert notice not in repr(everything) + tables.markdown(everything)

    assert list(run.left_out) == [old]
    assert old in tsjax_says("status", "run", "--all")[1]
    assert run.curve(old).equals(curve)
    assert "y * 2" in run.source(old)["helpers.py"]
    assert "y * 9" in run.source(new)["helpers.py"]
    assert tsjax_says("report", "run", "--superseded", "--plots", 0, "--markdown", "all.md")[0] == 0
    assert (project / "all.md").read_text().count("| mine ") == 2
    _, said = tsjax_says("status", "run", "--all", "--model", f"{old_code}/mine.py:Mine")
    assert f"left out  {new}" in said
    with_old = tsjax.load("run", model=f"{old_code}/mine.py:Mine")
    assert set(with_old.trials) == {old, naive}
    assert run.forecast(trial=old, quiet=True).equals(with_old.forecast(trial=old, quiet=True))

    edit(project / "helpers.py", "y * 9", "y * 2")
    assert codes(model="mine.py:Mine", out="run", **SHORT) == []
    run = swept()
    assert (set(run.trials), list(run.left_out)) == ({old, naive}, [new])


def test_an_edit_of_a_loss_leaves_out_only_its_own_trials(staged):
    def loss(forecast, target):
        return abs(forecast - target) ** 3

    first = staged(lambda trial: (1, 1), loss=["mse", loss])

    def loss(forecast, target):
        return abs(forecast - target) ** 4

    run = staged(lambda trial: (2, 2), loss=loss)
    assert run.results.set_index("loss")["val_mse"].to_dict() == {"mse": 1, "loss": 2}
    assert list(run.left_out) == list(first.trials)[1:]


def test_a_model_that_takes_no_loss_is_the_same_trial_beside_a_users(project):
    assert trials(model="ridge", loss="mine.py:cubed")[0].id == trials(model="ridge")[0].id


def test_a_class_of_the_same_name_from_another_file_is_a_rival(project, tsjax_says):
    edit(write_files(project / "other") / "helpers.py", "y * 2", "y * 3")
    sweep("run", "waves.csv", model="mine.py:Mine", **SHORT)
    _, said = tsjax_says("sweep", *FLAGS, "--model", "other/mine.py:Mine", "--out", "run")
    assert "other/mine.py:Mine is mine_2" in said
    edit(project / "other/helpers.py", "y * 3", "y * 2.5")
    run = sweep("run", "waves.csv", model="other/mine.py:Mine", **SHORT)
    assert list(run.results["model"]) == ["mine", "mine_2"]
    assert [trial.model_name for trial in run.left_out.values()] == ["mine_2"]
    models.SOURCES.clear()
    run = tsjax.load("run", model="other/mine.py:Mine,mine.py:Mine")
    assert [run.predictor(trial).trial.model_name for trial in run.trials] == ["mine", "mine_2"]


def test_jobs_train_a_reference_with_its_neighbour_and_its_metric(project):
    slurm = {"executor": "local", "wait": True}
    given = {"model": "mine.py:Mine", "metrics": "mine.py:peak", "refit": True, **SHORT}
    run = sweep("run", "waves.csv", slurm=slurm, **given)
    here = sweep("here", "waves.csv", **given)
    assert run.results["test_peak"].item() == pytest.approx(here.results["test_peak"].item(), 1e-4)
    assert tsjax.load("run/refit").finished("done"), "The node knew the model for the stored one."
    assert run.commands[0].arguments["slurm"] == slurm


def test_a_job_refuses_a_neighbour_that_was_edited_while_it_waited(project):
    code = OwnCode.of(trials(model="mine.py:Mine"))
    code.register()
    edit(project / "helpers.py", "y * 2", "y * 2.5")
    del sys.modules["helpers"]
    with pytest.raises(tsjax.UserError, match="'mine' was edited since"):
        code.register()


HIDDEN = {
    "remat": "class B(nn.Module):\n    def __call__(self, y):\n        return 2 * y\n"
    "R = nn.remat(B)\ndef scaled(y):\n    return R()(y)",
    "namespace": "C = types.SimpleNamespace(gain=2 * 1)\ndef scaled(y):\n    return C.gain * y",
    "config": "C = ConfigDict({'gain': 2 * 1})\ndef scaled(y):\n    return C.gain * y",
    "init": "class G:\n    def __init__(self):\n        self.gain = 2 * 1\n"
    "def scaled(y):\n    return G().gain * y",
    "private": "class G:\n    _gain = 2 * 1\ndef scaled(y):\n    return G._gain * y",
    "decorator": "def twice(f):\n    @functools.wraps(f)\n    def g(y):\n        return 2 * f(y)\n"
    "    return g\n@twice\ndef scaled(y):\n    return y",
    "gradient": "@jax.custom_vjp\ndef scaled(y):\n    return y\n"
    "scaled.defvjp(lambda y: (y, None), lambda _, g: (2 * g,))",
}


@pytest.mark.parametrize("case", HIDDEN)
def test_an_edit_counts_wherever_it_hides(project, case):
    imports = (
        "import functools, types, jax, flax.linen as nn\nfrom ml_collections import ConfigDict"
    )
    (project / "helpers.py").write_text(f"{imports}\n{HIDDEN[case]}")
    before = codes(config="study.py")
    assert codes(config="study.py") == before
    edit(project / "helpers.py", "2 * ", "3 * ")
    assert codes(config="study.py") != before


def test_an_edit_counts_in_a_module_of_a_package(project):
    write_files(project / "parts")
    edit(project / "mine.py", "from helpers import scaled", "import parts.helpers")
    edit(project / "mine.py", "return scaled", "return parts.helpers.scaled")
    before = codes(config="study.py")
    edit(project / "parts/helpers.py", "y * 2", "y * 3")
    assert codes(config="study.py") != before


@pytest.mark.parametrize(
    "writes", ["SEEN[y.shape] = 1", "SEEN.setdefault(y.shape)", "global SEEN; SEEN = [SEEN, 1]"]
)
def test_a_cache_that_the_model_fills_is_no_edit(project, writes):
    helpers = f"SEEN = {{}}\ndef note(y):\n    {writes}\n"
    (project / "helpers.py").write_text(f"{helpers}def scaled(y):\n    SEEN, note(y)\n    return y")
    grid = {"model": read_config("study.py")["model"], "lookback": [4, 8]}
    first = trials(**grid)
    assert sys.modules["helpers"].SEEN, "The traces have run it."
    assert len({trial.code for trial in [*first, *trials(**grid)]}) == 1


def test_state_that_no_rule_sees_still_leaves_a_sweep_one_digest(project):
    state = "class Log:\n    def add(self, y):\n        self.last = y.shape\nLOG = Log()\n"
    (project / "helpers.py").write_text(f"{state}def scaled(y):\n    LOG.add(y)\n    return y")
    assert len({trial.code for trial in trials(model="mine.py:Mine", horizon=[4, 8, 12])}) == 1


def test_a_path_may_hold_a_comma(project, tsjax_says):
    write_files(project / "models, v2")
    code, said = tsjax_says("sweep", *FLAGS, "--model", "models, v2/mine.py:Mine", "--dry-run")
    assert (code, "mine on waves" in said) == (0, True), said


@pytest.mark.parametrize("listed", ["mine.py:Mine,dlinear", "dlinear,mine.py:Mine"])
def test_a_reference_may_stand_anywhere_in_a_list(project, tsjax_says, listed):
    code, said = tsjax_says("sweep", *FLAGS, "--model", listed, "--dry-run")
    assert (code, "mine on waves" in said, "dlinear on waves" in said) == (0, True, True), said
