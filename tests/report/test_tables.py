from tsjax.analysis.published import figures
from tsjax.report import tables
from tsjax.report.markup import Cell, Table

MODELS = ["dlinear", "tqnet", "cyclenet"]


def test_the_lowest_error_is_bold_and_the_second_underlined(staged):
    scores = dict(zip(MODELS, [(0.1, 0.7), (0.2, 0.5), (0.3, 0.6)], strict=True))

    def outcome(trial):
        val, test = scores[trial["model"]]
        return val, test + (trial["seed"] - 2) / 100

    run = staged(outcome, model=MODELS, seed=[1, 2, 3])
    rows = tables.markdown(run).splitlines()[4:]
    cells = [row.split(" | ")[2] for row in rows]
    assert cells == ["0.7000 ± 0.0100", "**0.5000** ± 0.0100", "<u>0.6000</u> ± 0.0100"]
    latex = tables.latex(run)
    for part in (r"\toprule", r"\textbf{0.5000} $\pm$ 0.0100", r"\underline{0.6000}"):
        assert part in latex


def test_no_mark_chooses_among_one_models_settings_by_test_error(staged):
    def outcome(trial):
        return trial["lr"], 1 - trial["lr"] - (trial["model"] == "tqnet") / 100

    grid = {"lr": [0.2, 0.1], "horizon": [2, 4]}
    main, _, ranking, _ = tables.tables(staged(outcome, model=MODELS[:2], **grid))
    assert main.header == ["Test MSE", "dlinear", "tqnet"]
    assert main.rows[0][1:] == [Cell("0.9000", mark="second"), Cell("0.8900", mark="best")]
    marked = {row[0].text: row[2].mark for row in ranking.rows if row[2].mark}
    assert marked == {"dlinear lr=0.1": "second", "tqnet lr=0.1": "best"}

    variants = {"slow": {"lr": 0.1}, "fast": {"lr": 0.2}}
    alone = tables.latex(staged(outcome, "alone", variants=variants, horizon=[2, 4]))
    assert "Test MSE & slow & fast" in alone
    assert "bold" not in alone
    assert r"\textbf" not in alone


def test_a_setting_that_lost_a_seed_goes_last_and_unmarked(staged):
    def outcome(trial):
        lost = (trial["model"], trial["seed"]) == ("cyclenet", 2)
        return "diverged" if lost else (1 - MODELS.index(trial["model"]) / 10,) * 2

    (table,) = tables.tables(staged(outcome, model=MODELS, seed=[1, 2]))
    assert [(row[0].text, row[2].mark) for row in table.rows] == [
        ("tqnet", "best"),
        ("dlinear", "second"),
        ("cyclenet", ""),
    ]
    assert table.rows[-1][table.header.index("Seeds")] == Cell("1", note="1 diverged")


def test_the_main_table_has_the_papers_figures(staged, shared, monkeypatch):
    monkeypatch.setenv("TSJAX_DATA_DIR", str(shared("data")))
    run = staged(lambda t: (0.7, 0.4), data="ETTh1", model="tqnet", horizon=[96, 100])
    paper = figures()["tqnet", "ETTh1", 96, 96][0]
    cells = [row[1] for row in tables.main_table(run).rows]
    assert cells == [Cell("0.4000", note=f"paper {paper:.3f}"), Cell("0.4000")]


def test_one_setting_at_several_horizons_gets_one_table_of_both_metrics(staged):
    first = tables.tables(staged(lambda t: (0.7, t["horizon"] / 10), horizon=[4, 2]))[0]
    assert [[cell.text for cell in row[2:4]] for row in first.rows] == [
        ["0.2000", "0.1000"],
        ["0.4000", "0.2000"],
    ]


def test_names_stay_text_in_every_form():
    name = r"[a]<i>_*|\x{$&%#}~^"
    table = Table(name, [name], [[Cell(name, note=name)]])
    assert table.markdown().count(r"\[a\]\<i\>\_\*\|\\x{\$\&%#}\~^") == 4
    latex = r"{[}a{]}\textless{}i\textgreater{}\_{*}\textbar{}\textbackslash{}x\{\$\&\%\#\}"
    assert table.latex().count(latex + r"\textasciitilde{}\textasciicircum{}") == 4
    assert table._repr_html_().count("[a]&lt;i&gt;") == 4


def test_a_notebook_shows_the_finding_and_the_table(staged):
    run = staged(lambda t: (t["lr"], 0.5) if t["seed"] == 1 else None, lr=[0.1, 0.2], seed=[1, 2])
    html = tables.notebook_html(run)
    assert "Best on validation: dlinear lr=0.1." in html
    assert html.count("<tr>") == 3
    assert "2 trials not finished" in html
    assert "No trial in" in tables.notebook_html(staged(lambda t: None, "empty"))
