import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import tsjax
from tests.support.panels import panel
from tsjax.analysis.published import reported
from tsjax.cli import main
from tsjax.models import MODELS, SOURCES
from tsjax.models.dlinear import DLinear
from tsjax.report import paper_table

PAIR = ["dlinear", "tqnet"]
NASTY = [r"[a]<i>_*|\x{$&%#}~^", "(α, é) 温", "=cmd()"]


def cells(table):
    """The Markdown's cells as text, by a row's name and a heading."""
    header, _, *rows = (line[2:-2].split(" | ") for line in table.markdown().splitlines()[2:])
    names = 2 if header[1] == "Horizon" else 1
    return pd.DataFrame(rows, [row[names - 1] or row[0] for row in rows], header)


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["table", *map(str, arguments)])
    return stop.value.code


@pytest.fixture
def study(staged):
    """The lower rate is best on validation and the higher on test. TQNet wins at horizon 4."""

    def outcome(trial):
        lead = (trial["model"] == "tqnet") * (3 - trial["horizon"]) / 10
        test = 1 - trial["lr"] + lead + trial["horizon"] * (1 + (trial["seed"] - 2) / 100)
        return trial["lr"], test

    run = staged(outcome, model=PAIR, lr=[0.4, 0.2], horizon=[4, 2], seed=[1, 2, 3])
    return tsjax.load(run.path)


@pytest.fixture
def ili(staged, tmp_path, monkeypatch):
    """Stages runs on a file that has the size and name of the ILI benchmark."""
    times = pd.date_range("2002", periods=966, freq="7D", name="date")
    values = np.random.default_rng(0).normal(size=(966, 7))
    pd.DataFrame(values, times, list("abcdefg")).to_csv(tmp_path / "national_illness.csv")
    monkeypatch.setenv("TSJAX_DATA_DIR", str(tmp_path))
    grid = {"data": "ILI", "model": ["timesql", "dlinear"], "horizon": [24, 36], "lookback": 104}

    def outcome(trial):
        return 1, 1.27 if trial["model"] == "timesql" else 2

    return lambda name, **settings: staged(outcome, name, **grid | settings)


def test_a_cell_is_the_models_best_on_validation_as_a_mean_over_seeds(study):
    frame = study.table()
    ((data, _),) = frame.index[:1]
    assert list(frame.index) == [(data, 2), (data, 4)]
    assert list(frame.columns) == [(model, score) for model in PAIR for score in ("mse", "mae")]
    assert (frame.index.names, frame.columns.names) == (["data", "horizon"], ["model", "score"])
    np.testing.assert_allclose(frame, [[2.8, 1.4, 2.9, 1.45], [4.8, 2.4, 4.7, 2.35]])
    assert study.table(std=True).loc[(data, 4), ("tqnet", "mse_std")] == pytest.approx(0.04)


def test_the_table_has_means_marks_and_first_places(study):
    table = paper_table(study, std=True)
    assert cells(table)["tqnet MSE"].to_dict() == {
        "2": "<u>2.900</u> ± 0.020",
        "4": "**4.700** ± 0.040",
        "mean": "**3.800** ± 0.030",
        "first places": "1",
    }
    assert cells(table).loc["mean", "dlinear MSE"] == "**3.800** ± 0.030"
    assert "over 3 seeds" in table.caption


def test_figures_that_print_alike_share_a_place(staged):
    run = staged(lambda t: (1, 0.5 + (t["model"] == "tqnet") * 2e-4), model=PAIR)
    for digits, firsts in ((3, ["1", "1"]), (4, ["1", "0"])):
        shown = cells(paper_table(run, digits=digits))
        assert list(shown.loc["first places", ["dlinear MSE", "tqnet MSE"]]) == firsts


def test_changing_the_test_rows_changes_no_choice(frame, tmp_path):
    changed = frame.copy()
    changed.iloc[320:] = 100 + np.random.default_rng(1).normal(size=(80, 3)).cumsum(0)
    grid = {"model": ["seasonal_naive", "last_value"], "period": [1, 8], "lookback": [16, 8]}
    choices, winners = [], []
    for name, data in (("a", frame), ("b", changed)):
        run = tsjax.sweep(data, out=tmp_path / name, horizon=4, report=False, **grid)
        choices.append(paper_table(run).sheet.filter(like=" from").iloc[0].tolist())
        naive = run.results.query("model == 'seasonal_naive'")
        winners.append(naive.sort_values("test_mse")["period"].iloc[0])
    assert winners == [8, 1]
    assert choices[0] == choices[1]
    assert "period=8" in choices[0][0]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_tie_on_validation_goes_to_the_first_of_the_grid(staged, sign):
    frame = paper_table(staged(lambda t: (1, 1 + sign * t["lr"]), lr=[0.2, 0.1, 0.3])).frame
    assert frame.iloc[0, 0] == pytest.approx(1 + sign * 0.2)


def test_a_mean_with_a_horizon_missing_is_left_empty(staged):
    def outcome(trial):
        return None if (trial["model"], trial["horizon"]) == ("tqnet", 4) else (1, 0.5)

    table = paper_table(staged(outcome, model=PAIR, horizon=[2, 4]))
    assert list(cells(table)["tqnet MSE"]) == ["**0.500**", "", "", "1"]
    assert list(cells(table)["dlinear MSE"]) == ["**0.500**", "0.500", "0.500", "1"]
    assert "1 trial not finished" in table.caption

    run = staged(lambda t: (1, 1) if t["horizon"] == 2 else None, "late", horizon=[2, 4])
    assert cells(paper_table(run))["dlinear MSE"].to_dict() == {"2": "1.000", "4": "", "mean": ""}


@pytest.mark.parametrize("status", ["diverged", "pruned", None])
def test_a_cell_that_lacks_a_seed_is_flagged_and_takes_no_place(staged, status):
    def outcome(trial):
        if trial["model"] == "tqnet":
            return status if trial["seed"] == 2 else (1, 0.1)
        return 1, 0.5

    table = paper_table(staged(outcome, model=[*PAIR, "cyclenet"], seed=[1, 2]))
    assert list(cells(table)["tqnet MSE"]) == ["0.100†", ""]
    assert list(cells(table)["dlinear MSE"]) == ["**0.500**", "1"]
    assert "seeds: 2 for dlinear, cyclenet; 1 for tqnet" in table.caption


def test_settings_that_lost_a_seed_give_way_to_those_that_did_not(staged):
    def outcome(trial):
        return "diverged" if (trial["lr"], trial["seed"]) == (0.1, 2) else (trial["lr"],) * 2

    run = staged(outcome, lr=[0.1, 0.2], seed=[1, 2])
    assert list(cells(paper_table(run))["dlinear MSE"]) == ["0.200"]


def test_of_one_models_columns_only_the_best_on_validation_competes(study):
    shown = cells(paper_table(study, by="lr")).filter(like="MSE")
    assert shown.loc["4"].to_dict() == {
        "dlinear lr=0.4 MSE": "4.600",
        "dlinear lr=0.2 MSE": "<u>4.800</u>",
        "tqnet lr=0.4 MSE": "4.500",
        "tqnet lr=0.2 MSE": "**4.700**",
    }


def test_runs_are_joined_but_other_data_and_targets_keep_their_own_rows(staged, frame):
    runs = [
        staged(lambda t: (1, 1), "a"),
        staged(lambda t: (1, 2), "b", model="tqnet", lookback=8).path,
        staged(lambda t: (1, 3), "c", data=-frame),
        staged(lambda t: (1, 4), "d", target=frame.columns[0]),
    ]
    table = paper_table(runs)
    errors = table.frame.xs("mse", axis=1, level="score")
    np.testing.assert_allclose(errors, [[1, 2], [4, np.nan], [3, np.nan]])
    assert errors.index[1][0].endswith(f"target {frame.columns[0]}")
    assert "L of the runs is 16 for dlinear; 8 for tqnet" in table.caption
    assert paper_table(runs, only="tqnet,dlinear").frame.columns[0] == ("tqnet", "mse")
    assert paper_table(runs, data=errors.index[2][0]).frame.to_numpy().tolist() == [[3, 1.5]]


def test_pooled_series_are_headed_by_their_mase(staged):
    run = staged(lambda t: (1, 0.5), data=panel(), model="last_value", lookback=7)
    assert list(cells(paper_table(run))[r"last\_value MASE"]) == ["0.250"]
    assert paper_table(run).frame["last_value", "mae"].iloc[0] == 0.25
    mixed = paper_table([run, staged(lambda t: (1, 1), "joint")])
    assert "dlinear MAE or MASE" in cells(mixed)
    assert f"The MASE is given for {run.finished()[0].data}." in mixed.caption


def test_data_without_test_rows_has_no_errors(frame, staged, tmp_path):
    settings = {"model": "last_value", "horizon": 4, "split": "0.8,0.2,0", "report": False}
    run = tsjax.sweep(frame, out=tmp_path / "untested", **settings)
    with pytest.raises(tsjax.UserError, match="no test rows"):
        run.table()
    both = paper_table([staged(lambda t: (1, 1)), run])
    assert both.frame.isna().all(axis="columns").tolist() == [False, True]
    assert "for want of test rows" in both.caption


def test_two_versions_of_a_users_model_are_not_one_models_settings(staged):
    runs = []
    for gain in (1, 2):
        mine = type(
            "Mine", (DLinear,), {"__annotations__": {}, "gain": gain, "__module__": __name__}
        )
        runs.append(staged(lambda t, gain=gain: (gain, gain), f"run{gain}", model=mine))
    errors = paper_table(runs).frame.xs("mse", axis=1, level="score")
    assert errors.to_numpy().tolist() == [[1, 2]]
    assert all(name.startswith("mine (code ") for name in errors)


def test_a_model_that_is_not_registered_has_errors_but_no_macs(staged, monkeypatch):
    class Mine(DLinear):
        pass

    run = staged(lambda trial: (0.2, 0.3), model=Mine)
    monkeypatch.delitem(MODELS, "mine")
    monkeypatch.delitem(SOURCES, "mine")
    assert paper_table(run.path).frame["mine", "mse"].iloc[0] == 0.3
    costs = cells(paper_table(run.path, costs=True))
    assert list(costs.iloc[0][["Parameters", "MACs"]]) == ["10", "-"]


def test_reported_figures_stand_beside_the_runs_and_compete_at_their_look_back(ili):
    printed = [figure.mse for figure in reported() if figure.data == "ILI"][:2]
    name = "timesql (reported, L=104)"
    table = paper_table(ili("same"), published=True)
    assert list(table.frame[name, "mse"]) == printed
    assert list(cells(table)["timesql MSE"]) == ["**1.270**", "<u>1.270</u>", "**1.270**", "1"]
    assert cells(table).loc["first places", f"{name} MSE"] == "1"
    assert "TimeSQL Table 1 for timesql" in table.caption
    assert "differs from the published file" in table.caption
    assert table.sheet[f"{name} from"][0] == "TimeSQL Table 1"

    other = cells(paper_table(ili("other", lookback=52), published=True))
    assert list(other[f"{name} MSE"][["24", "36", "first places"]]) == [*map(str, printed), ""]
    assert other.loc["first places", "timesql MSE"] == "2"


@pytest.mark.parametrize("unlike", [{"target": "a"}, {"horizon": 25}])
def test_no_figure_is_reported_for_other_test_windows(ili, unlike):
    with pytest.raises(tsjax.UserError, match="The papers have no figure"):
        paper_table(ili("run", model="dlinear", **unlike), published=True)


def test_no_figure_is_reported_for_another_split_or_a_file(ili, tmp_path):
    settings = {"model": "last_value", "horizon": 24, "report": False}
    anew = tsjax.sweep("ILI", out=tmp_path / "anew", split="0.6,0.2,0.2", **settings)
    file = ili("file", data=str(tmp_path / "national_illness.csv"), model="dlinear")
    for run in (anew, file):
        with pytest.raises(tsjax.UserError, match="The papers have no figure"):
            paper_table(run, published=True)


def test_an_ablation_is_measured_from_the_named_row(staged):
    def outcome(trial):
        size = {"full": 1, "no skip": 1.5, "short": 0.9}[trial.variant]
        return trial["lr"], size * trial["horizon"] * 0.1 / trial["lr"]

    variants = {"no skip": {"train.epochs": 2}, "full": {}, "short": {"lookback": 8}}
    run = staged(outcome, data="demo", variants=variants, lr=[0.2, 0.1], horizon=[2, 4])
    table = paper_table(run, ablation="full")
    assert cells(table).iloc[:, :3].to_numpy().tolist() == [
        ["full", "3.000", ""],
        ["no skip", "4.500", "+50.0%"],
        ["short", "2.700", "-10.0%"],
    ]
    assert table.frame.loc["short", ("demo (synthetic)", "mae_change")] == pytest.approx(-0.1)
    assert "8 for short" in table.caption


def test_the_costs_are_those_of_the_chosen_settings(staged):
    run = staged(lambda t: (t["lookback"], 1 / t["lookback"]), lookback=[16, 8], horizon=[2, 4])
    # DLinear's forecast is one product of look-back by horizon for each of three channels.
    assert list(paper_table(run, costs=True, horizon=4).frame["macs"]) == [3 * 8 * 4]


def test_the_command_prints_or_writes_each_form(study, tmp_path, capsys):
    assert command(study.path) == 0
    printed = capsys.readouterr().out
    for ending in ("md", "tex", "csv"):
        assert command(study.path, "--out", tmp_path / f"main.{ending}") == 0
    assert (tmp_path / "main.md").read_text("utf-8") == printed == paper_table(study).markdown()
    latex = (tmp_path / "main.tex").read_text("utf-8")
    for part in (
        r"\multicolumn{2}{c}{tqnet}",
        r"\cmidrule(lr){5-6}",
        r"\textbf{4.700}",
        "tab:main",
    ):
        assert part in latex
    sheet = pd.read_csv(tmp_path / "main.csv")
    assert list(sheet["tqnet mse"]) == pytest.approx([2.9, 4.7, 3.8, 1])
    assert sheet["tqnet from"][0] == "tqnet lr=0.2; L=16; 3 seeds"


def test_bad_input_exits_with_one_message_and_replaces_nothing(staged, tmp_path, capsys):
    run, other = staged(lambda t: (1, 1), lr=[0.1, 0.2]).path, staged(lambda t: None, "b").path
    before = set(tmp_path.rglob("*"))
    for words, *arguments in [
        ("is not a tsjax run", tmp_path),
        ("No trial for this table is done", other),
        ("must end in .tex", run, "--out", tmp_path / "main.pdf"),
        ("belongs to the run", run, "--out", run / "results.csv"),
        ("belongs to a run", run, "--out", run / "robustness.csv"),
        ("belongs to a run", run, "--out", other / "results.csv"),
        ("Did you mean 'lr=0.1'", run, "--ablation", "0.1"),
        ("Did you mean 'dlinear'", run, "--only", "linear"),
        ("Did you mean 'lookback'", run, "--by", "lokback"),
        ("which seed does not", run, "--by", "seed"),
        ("Unknown horizon", run, "--horizon", "5"),
        ("Give one of them", run, "--costs", "--published"),
        ("Give --costs too", run, "--measure"),
        ("from 1 to 8", run, "--digits", "0"),
    ]:
        assert command(*arguments) == 2
        (message,) = capsys.readouterr().err.splitlines()
        assert words in message
    assert set(tmp_path.rglob("*")) == before


@pytest.fixture
def nasty(staged, frame):
    variants = {name: {"lr": (place + 1) / 10} for place, name in enumerate(NASTY)}
    return staged(lambda t: (1, t["lr"]), variants=variants, target=frame.columns[2], seed=[1, 2])


def test_names_stay_text(nasty, tmp_path):
    table = paper_table(nasty, tmp_path / "names.csv", by="variant")
    assert "'=cmd() mse" in pd.read_csv(tmp_path / "names.csv")
    assert r"\[a\]\<i\>\_\*\|" in table.markdown()
    assert "<i>" not in table._repr_html_()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_every_kind_of_table_compiles_and_fits_the_page(nasty, ili, staged, tmp_path):
    large = staged(lambda t: (1, 1), "large", lookback=range(8, 20), horizon=range(1, 4))
    tables = [
        paper_table(nasty, by="variant", std=True),
        paper_table(nasty, ablation=NASTY[2]),
        paper_table(nasty, costs=True),
        paper_table(ili("ili"), published=True),
        paper_table(large, by="lookback"),
    ]
    body = "".join(table.latex(f"_{place}") for place, table in enumerate(tables))
    assert body.count("continued") == 1
    packages = "".join(re.findall(r"\\usepackage{\w+}", body.splitlines()[0]))
    text = rf"\documentclass{{article}}{packages}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "paper.tex").write_text(text, encoding="utf-8")
    arguments = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "paper.tex"]
    done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert not re.search(r"Overfull \\hbox \(\d\d|Float too large", done.stdout)
