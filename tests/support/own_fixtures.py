import sys

import pytest

from tests.support.own_files import write_files
from tsjax.cli import main


@pytest.fixture
def project(tmp_path, monkeypatch):
    """The working directory, with a researcher's files in it."""
    monkeypatch.chdir(write_files(tmp_path / "project"))
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path / "project"


@pytest.fixture
def tsjax_says(capsys):
    """Runs a command, and gives its exit code and all that it printed."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, "".join(capsys.readouterr())

    return run
