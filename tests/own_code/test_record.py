"""What a run folder records of its sweeps, and repeating the last one."""

import getpass
import json
import shutil
import socket
import subprocess

import pytest

import tsjax
from tests.support.own_files import FILES, FLAGS, SHORT, edit
from tests.support.released import FIXTURES
from tests.support.sweeps import cycles, sweep


def git(*arguments):
    who = ["-c", "user.name=A", "-c", "user.email=a@example.org"]
    return subprocess.run(["git", *who, *arguments], check=True, capture_output=True, text=True)


@pytest.fixture
def swept(project, tsjax_says):
    """The folder of a study's command, with its one trial unfinished again."""
    assert (
        tsjax_says("sweep", "study.py", "--data=waves.csv", "--out=runs/a", "--no-report")[0] == 0
    )
    (result,) = project.glob("runs/a/trials/*/result.json")
    result.unlink()
    return project / "runs/a"


def test_a_folder_records_the_command_the_commit_and_the_source(project, tsjax_says, monkeypatch):
    monkeypatch.setenv("A_TOKEN", "a-secret-of-the-environment")
    for step in (["init"], ["add", "."], ["commit", "-m", "first"]):
        git(*step)
    command = ["sweep", "study.py", "--data", "waves.csv", "--out", "a run", "--no-report"]
    for _ in range(2):
        assert tsjax_says(*command)[0] == 0
    run = tsjax.load("a run")
    (first,) = run.commands
    assert first.text == "tsjax sweep study.py --data waves.csv --out 'a run' --no-report"
    assert (first.commit, first.is_dirty) == (git("rev-parse", "HEAD").stdout.strip(), False)
    assert run.source() == FILES
    assert {path.suffix for path in run.path.glob("source/*")} == {".txt"}
    kept = [run.path / "commands.json", run.path / "run.json", *run.path.glob("source/*")]
    text = " ".join(path.read_text() for path in kept)
    machine = [str(project.parent), f'"{socket.gethostname()}"', f'"{getpass.getuser()}"']
    assert [word for word in ("a-secret", "A_TOKEN", "example.org", *machine) if word in text] == []

    edit(project / "helpers.py", "GAIN = 1.0", "GAIN = 2.0")
    tsjax_says(*command)
    assert [each.is_dirty for each in run.commands] == [False, True]
    (project / "sizes.py").write_text("WIDTH = 3\n")
    edit(project / "study.py", "from mine", "from sizes import WIDTH\nfrom mine")
    tsjax_says(*command)
    assert run.source()["sizes.py"] == "WIDTH = 3\n"


def test_the_folder_alone_repeats_the_last_command_from_anywhere(swept, tsjax_says, monkeypatch):
    monkeypatch.chdir(swept.parent)
    for copy in swept.glob("source/*"):
        copy.write_text("raise SystemExit('a copy was run')")
    (wanted,) = tsjax.load(swept).trials
    assert "1 trial in 1 program" in tsjax_says("sweep", "--out", "a", "--dry-run")[1]
    code, said = tsjax_says("sweep", "--out", "a")
    assert (code, "Repeating: tsjax sweep study.py --data=waves.csv" in said) == (0, True), said
    run = tsjax.load(swept)
    assert list(run.records) == [wanted]
    assert not (swept / "report.html").exists()
    assert len(run.commands) == 1
    assert run.source() == FILES, "The sweep mends the copies."


def test_a_repeat_says_what_it_needs(swept, project, tsjax_says):
    def needs(folder):
        code, said = tsjax_says("sweep", "--out", folder)
        assert (code, "It was:\n  tsjax sweep study.py" in said) == (2, True), said
        return said

    assert "the folder has moved" in needs(shutil.copytree(swept, project / "from a stranger"))
    record = json.loads((swept / "commands.json").read_text())
    (project / "waves.csv").rename("moved.csv")
    assert "needs waves.csv, which is not there" in needs(swept)
    (project / "study.py").rename(swept / "study.py")
    assert "needs study.py, which is not there. source/" in needs(swept)
    record[0]["arguments"]["config"] = "runs/a/study.py/."
    (swept / "commands.json").write_text(json.dumps(record))
    assert "lies in the run folder" in needs(swept)
    assert not tsjax.load(swept).records


def test_a_call_of_plain_values_repeats_in_a_folder_that_has_moved(project):
    read = tsjax.ReadOptions(missing=["-1"])
    given = {"model": "dlinear", "seed": range(2), "set": {"model.kernel": (3, 5)}, **SHORT}
    first = sweep("run", project / "waves.csv", read=read, drop_last_score=True, **given)
    (project / "run").rename("moved")
    next(project.glob("moved/trials/*/result.json")).unlink()
    again = tsjax.sweep(out="moved", progress=False)
    assert list(again.records) == list(first.trials)
    assert again.commands[-1].arguments == again.commands[0].arguments
    assert "model='dlinear', seed=range(0, 2)" in again.commands[0].text


def test_a_call_with_objects_says_so_and_keeps_the_source_of_its_class(tmp_path):
    class Zero(tsjax.Model):
        def forecast(self, x, context):
            return 0 * x[..., : self.horizon]

    run = sweep(tmp_path, cycles(), model=Zero, **SHORT)
    assert "class Zero(tsjax.Model)" in run.source()["test_record.py"]
    with pytest.raises(tsjax.UserError, match=r"data and model from Python.*\n.*model=Zero"):
        tsjax.sweep(out=tmp_path)


def test_a_folder_without_a_sound_record_asks_for_the_command(swept, project, tsjax_says):
    old = shutil.copytree(FIXTURES / "format-2/run", project / "old")
    assert "an earlier release made it" in tsjax_says("sweep", "--out", old)[1]
    for text in ("{", '[{"text": 1}]', "[[]]"):
        (swept / "commands.json").write_text(text)
        code, said = tsjax_says("sweep", "--out", swept)
        assert (code, "damaged" in said) == (2, True)
    assert tsjax_says("sweep", *FLAGS, "--model", "last_value", "--out", swept)[0] == 0
    assert len(tsjax.load(swept).commands) == 1


def test_absolute_paths_are_recorded_from_the_folder_on(project, tsjax_says):
    model, out = f"--model=last_value,{project}/mine.py:Mine", project / "runs/a"
    assert tsjax_says("sweep", *FLAGS, "--data", project / "waves.csv", model, "--out", out)[0] == 0
    assert str(project.parent) not in (out / "commands.json").read_text()
    assert "last_value,<run>/../../mine.py:Mine" in tsjax.load(out).commands[0].text
    code, said = tsjax_says("sweep", "--out", out)
    assert (code, model in said, "Reusing 2 finished" in said) == (0, True, True), said


def test_a_repeat_takes_flags_on_how_to_run(swept, tsjax_says):
    assert tsjax_says("sweep", "--out", swept, "--metrics", "rmse")[0] == 0
    run = tsjax.load(swept)
    assert run.results["test_rmse"].notna().all()
    assert "study.py" in run.commands[-1].text
    assert "--metrics rmse" in run.commands[-1].text
