import ast
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import tsjax
from benchmarks.accuracy import page as results_page
from benchmarks.from_torch import table as torch_tables
from benchmarks.pooled import table as pooled_tables
from benchmarks.portfolio import table as portfolio_table
from benchmarks.tuning import table as tuning_tables
from tsjax import layers, models
from tsjax.models.torch import configs, operators

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("benchmarks/*.md")]


@pytest.fixture
def run_examples(tmp_path, monkeypatch):
    def run(page):
        examples = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.S)
        (tmp_path / "example.py").write_text("\n".join(examples))
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr("tsjax.sweeps._write_report", lambda folder: None)
        return runpy.run_path("example.py")

    return run


def test_the_tutorial_goes_from_a_new_model_to_its_table_in_two_commands(run_examples, tsjax_says):
    page = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    rates = run_examples("docs/tutorial.md")["rates"].results
    assert str(rates[["model", "lr", "val_mse"]].round({"val_mse": 2})) in page

    Path("mine.py").write_text(re.findall(r"```python\n(.*?)```", page, re.S)[-1])
    (script,) = re.findall(r"```sh\n(.*?)```", page, re.S)
    tune, table = (shlex.split(line)[1:] for line in script.replace("\\\n", "").splitlines())
    assert tsjax_says(*tune)[0] == 0
    code, printed = tsjax_says(*table)
    assert code == 0
    assert "The tuning budget, in candidates, is 8. The training" in printed

    shown, score = re.search(r"(^\|.*\n)+", page, re.M)[0], re.compile(r"\d\.\d{3}")
    assert score.sub("", shown) in score.sub("", printed)
    expected, found = ([float(text) for text in score.findall(t)] for t in (shown, printed))
    assert found == pytest.approx(expected, abs=0.01)


def test_the_example_of_tuning_runs_and_its_page_has_every_models_space(run_examples):
    run = run_examples("docs/tuning.md")["run"]
    assert (len(run.search), len(run.results)) == (4, 2)
    text = (ROOT / "docs/tuning.md").read_text()
    spaces = {item for model in models.BUILT_IN.values() for item in model.search_space.items()}
    assert [name for name, one in spaces if f"`{name}` in `{one}`" not in text] == []


def test_the_librarys_examples_run(run_examples):
    defined = run_examples("docs/api.md")
    assert defined["by_seed"].mean(0) == pytest.approx(defined["made"][:8].forecast, abs=1e-5)
    assert list(tsjax.load("runs/stopped").results["status"]) == ["pruned", "done"]
    assert (
        defined["tuned"].results["val_mse"].max() < 1.05 * defined["run"].results["val_mse"].max()
    )

    pack, fitted = defined["pack"], defined["fitted"]
    assert [trial.horizon for trial in pack.trials] == [12, 12, 24, 24]
    swept = defined["run"].results.sort_values("seed")["val_mse"]
    assert list(fitted.val_mse[2:]) == pytest.approx(list(swept), rel=1e-3)


def test_the_librarys_page_names_all_that_is_public():
    text = (ROOT / "docs/api.md").read_text()
    assert [name for name in tsjax.__all__ if not re.search(f"`{name}[`(]", text)] == []


def test_the_examples_of_own_models_and_a_loss_run(run_examples):
    defined = run_examples("docs/extending.md")
    packed = defined["packed"]
    assert [set(packed.curve(trial)["phase"]) for trial in packed.finished()] == [{0, 1}] * 4
    assert tsjax.plan("demo", model=defined["TwoSteps"], **defined["grid"]).programs == 1
    by_penalty = defined["solved"].results.set_index("model.penalty")["val_mse"]
    assert by_penalty[1] < 0.8 * by_penalty[1e6]
    run = defined["run"]
    assert list(run.results["status"]) == ["done"] * 4
    by_quantile = run.results.groupby("loss.quantile")["val_mse"].max()
    assert by_quantile[0.5] < min(by_quantile[0.9], 0.8)

    forecast = run.forecast()
    del models.MODELS["mixer"], models.SOURCES["mixer"]
    with pytest.raises(tsjax.UserError, match="register_model"):
        tsjax.load("runs/mixer").forecast()
    tsjax.register_model(defined["Mixer"])
    assert tsjax.load("runs/mixer").forecast().equals(forecast)


def test_the_page_on_pytorch_runs_and_has_every_attribute(run_examples, monkeypatch):
    monkeypatch.setattr(operators, "OWN", {})
    defined = run_examples("docs/pytorch.md")
    assert list(defined["run"].results["status"]) == ["done"] * 4
    made = defined["made"]
    expected = made.forecast
    assert defined["forecast"].mT.detach().numpy() == pytest.approx(expected, abs=1e-5)
    assert operators.find("aten.i0.default")

    text = (ROOT / "docs/pytorch.md").read_text()
    shown = {name: ast.literal_eval(value) for name, value in re.findall(r"`(\w+)=(.*?)`", text)}
    assert shown.items() >= (configs.DEFAULTS | {"p_hidden_dims": [128, 128]}).items()
    assert [name for name in configs.FROM_THE_TRIAL if f"`{name}`" not in text] == []


def test_the_variant_of_tqnet_starts_as_tqnet_and_learns_its_gate(run_examples):
    defined = run_examples("docs/layers.md")
    plain, gated = defined["run"].results["val_mse"]
    assert gated == pytest.approx(plain, rel=0.01)
    assert gated != plain
    assert defined["gates"].axes[0].images[0].get_array().shape == (6, 24)
    text = (ROOT / "docs/layers.md").read_text()
    assert [name for name in layers.__all__ if f"`{name}(" not in text] == ["Context"]


def test_the_page_on_debugging_shows_what_its_replay_prints(run_examples):
    defined = run_examples("docs/debugging.md")
    assert {"gain", "losses.size", "grad_norm"} < set(defined["curve"])
    assert {"test_peak", "val_rmse"} < set(defined["run"].results)
    printed = repr(defined["found"]).replace(defined["found"].trial.id, "t0123456789a")
    assert printed in (ROOT / "docs/debugging.md").read_text()


@pytest.mark.parametrize("name", models.BUILT_IN)
def test_every_setting_of_a_model_is_on_its_page(name):
    page = ROOT / "docs/models" / f"{name}.md"
    text = (page if page.exists() else page.with_name("baselines.md")).read_text()
    assert f"`{name}`" in text
    text += page.with_name("README.md").read_text()
    assert [key for key in models.BUILT_IN[name].defaults() if f"`{key}`" not in text] == []


def test_links_between_pages_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name} links to {file}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                anchors = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
                assert anchor in anchors, f"{page.name} links to {file}#{anchor}"


def test_help_answers_without_jax():
    script = """
import sys, tsjax.cli
try:
    tsjax.cli.main(sys.argv[1:])
finally:
    assert not {"jax", "pandas"} & set(sys.modules)
"""
    for arguments in (["--help"], ["sweep", "--help"]):
        done = subprocess.run(
            [sys.executable, "-c", script, *arguments], capture_output=True, text=True
        )
        assert (done.returncode, done.stderr) == (0, "")
        assert "sweep" in done.stdout


@pytest.mark.parametrize(
    ("page", "table"),
    [
        ("portfolio", portfolio_table.render),
        ("pooled", pooled_tables.competitions),
        ("pooled", pooled_tables.growth),
        ("future", pooled_tables.prices),
        ("pytorch", torch_tables.others),
        ("pytorch", torch_tables.twin),
        ("tuning", tuning_tables.halving),
        ("tuning", tuning_tables.speed),
        ("tuning", tuning_tables.ctpnet),
    ],
)
def test_a_pages_table_is_what_the_result_files_give(page, table):
    assert table() in (ROOT / f"docs/{page}.md").read_text()


@pytest.mark.parametrize("template", results_page.PAGES)
def test_a_page_of_results_is_what_the_result_files_give(template):
    assert results_page.PAGES[template].read_text() == results_page.render(template), (
        "run python -m benchmarks.accuracy.page"
    )
