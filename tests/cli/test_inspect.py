import dataclasses
import inspect
import json
import subprocess
import sys

import typer
from typer.testing import CliRunner

from tsjax.cli import reading
from tsjax.data import ReadOptions


def run(command, *arguments):
    app = typer.Typer()
    app.command()(command)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_json_describes_the_grid(clean, tmp_path):
    clean.drop(index=7).to_csv(tmp_path / "a.csv", index=False)
    summary = json.loads(run(reading.inspect, tmp_path / "a.csv", "--json"))
    assert "1 gap" in summary.pop("notes")[0]
    assert summary == {
        "rows": 96,
        "channels": ["load", "temp"],
        "start": "2024-01-11T00:00:00",
        "end": "2024-01-14T23:00:00",
        "frequency": "h",
        "missing": 2,
        "periods": [],
    }


def test_names_are_printed_as_plain_text(clean, tmp_path):
    names = ["time", "[bold]x[/red]", "\x1b]0;title\x07y"]
    clean.to_csv(tmp_path / "a.csv", index=False, header=names)
    shown = run(reading.inspect, tmp_path / "a.csv")
    assert "[bold]x[/red]" in shown
    assert "\x1b" not in shown
    assert "periods    none" in shown


def test_every_option_has_a_flag():
    received = []

    @reading.with_read_options
    def command(name: str, read: "ReadOptions") -> None:
        received.append((name, read))

    values = dict.fromkeys((field.name for field in dataclasses.fields(ReadOptions)), "x")
    shaping = {"series": values.pop("series"), "future": values.pop("future")}
    assert shaping.keys() <= inspect.signature(reading.inspect).parameters.keys()
    values |= {"date_order": "dmy", "decimal": ",", "header": 2, "fill": "zero", "calendar": "full"}
    values |= {"aggregate": "sum", "outliers": "keep"}
    run(command, "a", *(f"--{name.replace('_', '-')}={value}" for name, value in values.items()))
    assert received == [("a", ReadOptions(**values))]


def test_the_flags_need_neither_pandas_nor_jax():
    code = "import sys, tsjax.cli.reading; print(*{'jax', 'pandas'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
