from tsjax.analysis.published import figures
from tsjax.report import tables
from tsjax.report.markup import Cell, Table


def test_the_lowest_error_is_bold_and_the_second_underlined(staged):
    scores = {0.1: (0.1, 0.7), 0.2: (0.2, 0.5), 0.3: (0.3, 0.6)}

    def outcome(trial):
        val, test = scores[trial["lr"]]
        return val, test + (trial["seed"] - 2) / 100

    run = staged(outcome, lr=list(scores), seed=[1, 2, 3])
    rows = tables.markdown(run).splitlines()[4:]
    cells = [row.split(" | ")[2] for row in rows]
    assert cells == ["0.7000 ± 0.0100", "**0.5000** ± 0.0100", "<u>0.6000</u> ± 0.0100"]
    latex = tables.latex(run)
    for part in (r"\toprule", r"\textbf{0.5000} $\pm$ 0.0100", r"\underline{0.6000}"):
        assert part in latex


def test_a_setting_that_lost_a_seed_goes_last_and_unmarked(staged):
    def outcome(trial):
        return "diverged" if (trial["lr"], trial["seed"]) == (0.3, 2) else (1 - trial["lr"],) * 2

    (table,) = tables.tables(staged(outcome, lr=[0.1, 0.2, 0.3], seed=[1, 2]))
    assert [(row[0].text, row[2].mark) for row in table.rows] == [
        ("lr=0.2", "best"),
        ("lr=0.1", "second"),
        ("lr=0.3", ""),
    ]
    assert table.rows[-1][-1] == Cell("1", note="1 diverged")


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
