"""Studies by name: in a clone, in a run folder's record, and in an installed wheel."""

import os
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

import tsjax
from tsjax.spec.config import read_config

ROOT = Path(__file__).parents[2]
FILES = {
    file.relative_to(ROOT / "configs").with_suffix("").as_posix(): file
    for file in ROOT.glob("configs/**/*.py")
}


@pytest.fixture
def own_studies(project, monkeypatch):
    """In place of the real ones, a study that trains nothing and imports a file beside it."""
    (folder := project.parent / "installed/naive").mkdir(parents=True)
    (folder / "steps.py").write_text("HORIZONS = [3, 4]\n")
    (folder / "quick.py").write_text(
        '"""Two horizons.\n\nMore words."""\nfrom steps import HORIZONS\n\n'
        "def get_config():\n"
        '    return {"data": "demo", "model": "last_value", "horizon": HORIZONS}\n'
    )
    monkeypatch.setattr("tsjax.spec.studies.FOLDER", folder.parent)
    return folder


def test_a_name_plans_what_its_file_does_and_keywords_override_it(project):
    def planned(config):
        families = tsjax.plan("demo", config=config, seed=7).families
        return [trial for family in families for trial in family.trials]

    by_name = planned("tqnet/period")
    assert [t.id for t in by_name] == [t.id for t in planned(FILES["tqnet/period"])]
    assert [(trial.data, trial["seed"]) for trial in by_name] == [("demo (synthetic)", 7)] * 5


def test_a_file_wins_over_a_name_but_a_folder_does_not(project):
    (project / "demo").mkdir()
    assert read_config("demo") == read_config(FILES["demo"])
    (project / "tqnet").mkdir()
    (project / "tqnet/period.py").write_text("def get_config(): return {'seed': 1}")
    assert read_config("tqnet/period.py") == {"seed": 1}
    (project / "tqnet/period").write_text("1\n2\n")
    with pytest.raises(tsjax.UserError, match="not a Python config file"):
        read_config("tqnet/period")


@pytest.mark.parametrize("typed", ["tqnet/perod", "period", "configs/tqnet/period.py"])
def test_an_unknown_name_gets_the_nearest(project, tsjax_says, typed):
    code, said = tsjax_says("sweep", typed)
    assert (code, "The nearest in name: 'tqnet/period'" in said) == (2, True), said
    assert "tsjax list studies" in said


def test_every_config_is_listed_as_a_study(tsjax_says):
    lines = tsjax_says("list", "studies")[1].splitlines()
    assert {line.split()[0] for line in lines if not line.startswith(" ")} == FILES.keys()


def test_the_list_has_a_docstrings_first_line_and_no_imported_file(own_studies, tsjax_says):
    assert tsjax_says("list", "studies")[1].split() == ["naive/quick", "Two", "horizons."]


def test_a_study_is_recorded_by_name_and_repeats_after_a_move(own_studies, tsjax_says, monkeypatch):
    assert tsjax_says("sweep", "naive/quick", "--out=run", "--no-report")[0] == 0
    run = tsjax.load("run", config="naive/quick")
    assert sorted(run.results["horizon"]) == [3, 4]
    assert run.source() == {file.name: file.read_text() for file in own_studies.glob("*.py")}
    assert "installed" not in (run.path / "commands.json").read_text()

    monkeypatch.chdir(own_studies.parents[1])
    moved = Path(shutil.move("project/run", "moved"))
    next(moved.glob("trials/*/result.json")).unlink()
    code, said = tsjax_says("sweep", "--out", moved)
    assert (code, "Repeating: tsjax sweep naive/quick" in said) == (0, True), said
    assert sorted(tsjax.load(moved).results["horizon"]) == [3, 4]


def test_a_wheel_built_from_the_sdist_reads_a_study_by_name(tmp_path, monkeypatch):
    build = pytest.importorskip("hatchling.build")
    # Only what a wheel can hold is copied, since packing the tests' fixtures would take long.
    source = tmp_path / "source"
    for folder in ("tsjax", "configs"):
        shutil.copytree(ROOT / folder, source / folder, ignore=lambda *_: ["__pycache__"])
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / file, source)
    monkeypatch.chdir(source)
    with tarfile.open(tmp_path / build.build_sdist(str(tmp_path))) as sdist:
        sdist.extractall(tmp_path / "sdist", filter="data")
    monkeypatch.chdir(next(tmp_path.glob("sdist/*")))
    with zipfile.ZipFile(tmp_path / build.build_wheel(str(tmp_path))) as wheel:
        wheel.extractall(site := tmp_path / "site")
    assert [path.name for path in site.iterdir() if path.suffix != ".dist-info"] == ["tsjax"]

    script = (
        "from tsjax.spec import config, studies\n"
        "print(studies.FOLDER, len(studies.studies()), config.read_config('tqnet/period')['model'])"
    )
    environment = os.environ | {"PYTHONPATH": str(site)}
    printed = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True
    )
    assert printed == f"{site / 'tsjax/configs'} {len(FILES)} tqnet\n"
