"""The rivals' published settings, revisions by edition, and the note on an unpublished recipe."""

import dataclasses
from pathlib import Path

import pandas as pd
import pytest

from tests.support.released_grids import ReleasedModel
from tests.support.sweeps import cycles
from tsjax.data import load
from tsjax.spec import recipes
from tsjax.spec.editions import EDITION
from tsjax.spec.grid import expand
from tsjax.spec.recipes.revisions import REVISIONS, Entry

RIVALS = Path(recipes.__file__).with_name("rival-settings.csv")
SERIES = load(cycles(8000, channels=2))


def expanded(benchmarks, edition=EDITION, **settings):
    """The trials and the notes of a sweep on data that stands in for these benchmarks."""
    data = [
        dataclasses.replace(SERIES, name=name, benchmark=name, values=SERIES.values + shift)
        for shift, name in enumerate(benchmarks.split())
    ]
    notes = []
    grid = expand({"data": data, **settings}, {}, None, edition, notes.append, split="0.6,0.2,0.2")
    return grid.trials, notes


def test_the_rivals_table_is_the_reference_one(shared):
    assert RIVALS.read_text() == shared("rival-settings.csv").read_text()


@pytest.mark.parametrize("model", ["timexer", "itransformer"])
def test_a_rival_has_every_setting_of_its_authors_scripts(model):
    columns = {name: f"model.{name}" for name in ("layers", "width", "hidden", "heads", "dropout")}
    columns |= {"batch": "train.batch_size", "epochs": "train.epochs", "patience": "train.patience"}
    table = pd.read_csv(RIVALS).drop(columns="source").rename(columns=columns)
    rows = table[table["model"] == model]
    trials, notes = expanded(" ".join(rows["data"].unique()), model=model, horizon="paper")
    assert [{name: trial[name] for name in rows} for trial in trials] == rows.to_dict("records")
    assert notes == []


def test_another_horizon_takes_the_nearest_published_one():
    trials, _ = expanded("ETTh1", model="timexer", horizon=[24, 144, 145, 500, 900])
    sizes = [(trial["model.width"], trial["model.hidden"]) for trial in trials]
    assert sizes == [(256, 2048), (256, 2048), (128, 2048), (512, 1024), (256, 1024)]


@pytest.mark.parametrize(
    ("benchmark", "settings", "differs"),
    [
        ("ETTh1", {"model": "timexer", "horizon": 96}, False),
        ("ETTh1", {"model": "timexer", "horizon": 192}, True),
        ("ETTh1", {"model": "timexer", "horizon": 192, "recipe": "best"}, True),
        ("ETTh1", {"model": "itransformer"}, False),
        ("Weather", {"model": "timexer"}, True),
        ("Weather", {"model": "dlinear", "recipe": "itransformer"}, True),
        ("Weather", {"model": "tvdn"}, False),
    ],
)
def test_an_earlier_edition_says_so_when_it_gives_other_settings(benchmark, settings, differs):
    (old,), notes = expanded(benchmark, 4, **settings)
    (new,), _ = expanded(benchmark, **settings)
    assert (old.id != new.id) == differs
    assert any("earlier edition" in note for note in notes) == differs


def test_a_revision_holds_from_its_edition_on_and_is_no_published_recipe(monkeypatch):
    revised = [Entry("tqnet", "ETTh1", {"lr": lr}, at) for at, lr in ((96, 0.1), (720, 0.2))]
    monkeypatch.setitem(REVISIONS, 4, revised)
    rates = {
        edition: [trial.lr for trial in expanded("ETTh1", edition, horizon=[96, 720])[0]]
        for edition in (3, 4, 5)
    }
    assert rates == {3: [1e-3, 1e-3], 4: [0.1, 0.2], 5: [0.1, 0.2]}
    assert "no published recipe for tqnet on ETTh1" in expanded("ETTh1")[1][0]


def test_one_line_names_the_models_without_a_published_recipe_and_what_they_get():
    models = ["tqnet", "ctpnet", "tvdn", "dlinear", "itransformer", "ridge"]
    _, notes = expanded("ETTh1 Weather", model=models, horizon=[96, 192], seed=[1, 2])
    assert notes == [
        "tsjax has no published recipe for ctpnet, tvdn on ETTh1, Weather (it uses its own "
        "settings for that data), nor for dlinear on ETTh1, Weather (it uses general settings, "
        "sized to the data), nor for itransformer on ETTh1 (it uses its own settings for that "
        "data). `tsjax tune` starts from those, and chooses on validation."
    ]
    assert "for tqnet on Exchange (it uses general settings" in expanded("Exchange")[1][0]


@pytest.mark.parametrize(
    "settings",
    [
        {"model": ["tqnet", "timesql", "ridge", "last_value"]},
        {"model": "ctpnet", "recipe": ["best", "tqnet", "Weather"]},
        {"model": ReleasedModel},
        {"model": "ctpnet", "data": "demo"},
    ],
)
def test_other_trials_get_no_such_line(settings):
    assert expanded("ETTh1", **settings)[1] == []


def test_a_dry_run_has_that_line(tsjax_says, shared, monkeypatch):
    monkeypatch.setenv("TSJAX_DATA_DIR", str(shared("data/national_illness.csv").parent))
    _, said = tsjax_says("sweep", "--data=ILI", "--model=timexer", "--dry-run")
    assert said.count("no published recipe for timexer on ILI") == 1


def test_the_list_of_recipes_tells_published_settings_from_tsjaxs_own(tsjax_says):
    said = " ".join(tsjax_says("list", "recipes")[1].split())
    assert "ETTh1 Published for tqnet, timesql, timexer. tsjax's own for ctpnet, tvdn," in said
    assert "Exchange tsjax's own for tvdn, client. ILI Published for timesql. Electricity" in said
