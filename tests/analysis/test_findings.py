import math

import numpy as np
import pytest

from tests.support.sweeps import sweep
from tsjax import UserError
from tsjax.analysis.findings import findings
from tsjax.report import compare, corrected, merge, problem

RATES = [0.001, 0.002]


def two_rates(staged, first, second, seed=(1, 2, 3), **grid):
    scores = dict(zip(RATES, (first, second), strict=True))
    return staged(lambda trial: scores[trial["lr"]], lr=RATES, seed=list(seed), **grid)


@pytest.mark.parametrize(
    ("test", "words"),
    [(0.6, "clear"), (0.5, "inconclusive"), (0.4, "reversed")],
)
def test_validation_chooses_and_test_only_judges(staged, test, words):
    (finding,) = findings(two_rates(staged, (0.9, test), (0.8, 0.5)))
    assert finding.winner == "dlinear lr=0.002"
    assert [said for _, said in finding.verdicts().values()] == [words, words]


def test_one_seed_gives_no_std_and_says_so(staged):
    (finding,) = findings(two_rates(staged, (0.9, 0.6), (0.8, 0.5), seed=[1]))
    assert math.isnan(finding.best.std("test_mse"))
    assert finding.verdicts() == {"seeds": ("none", "one seed"), "time": ("clear", "clear")}
    assert (finding.lead.seeds.verdict, finding.lead.verdict) == ("not tested", "better")
    assert "One seed gives no std" in " ".join(finding.sentences())


def test_windows_that_all_overlap_give_no_verdict_over_time(staged, frame):
    # 404 rows split into 282, 42 and 80: 39 test windows of 42 steps.
    longer = frame.reset_index(drop=True).reindex(range(404)).ffill()
    (finding,) = findings(two_rates(staged, (0.9, 0.6), (0.8, 0.5), data=longer, horizon=42))
    assert finding.verdicts() == {"seeds": ("clear", "clear"), "time": ("none", "not tested")}
    assert "too short" in " ".join(finding.sentences())


def test_the_findings_p_values_are_corrected(staged):
    run = staged(lambda t: (t["lr"], 0.5 + t["lr"] * t["seed"]), lr=[0.1, 0.2, 0.3], seed=[1, 2, 3])
    (finding,) = findings(run)
    raw = [compare(run, finding.best.done, rival.done) for rival in finding.against]
    assert list(finding.against.values()) == corrected(raw)
    # Both have the same t, and the narrower gap has a fifth of the sum of squares.
    assert finding.lead.seeds.p == pytest.approx(raw[0].seeds.p / (0.5 + 0.2), rel=1e-3)


def test_a_gap_that_only_the_seeds_doubt_is_inconclusive_over_them(staged):
    run = staged(lambda t: (t["lr"], 0.5 + t["lr"] * t["seed"] ** 3), lr=[0.1, 0.2], seed=[1, 2, 3])
    (finding,) = findings(run)
    lead = finding.lead
    assert (lead.seeds.verdict, lead.time.verdict) == ("inconclusive", "better")
    assert (lead.verdict, lead.p, lead.margin) == ("within noise", lead.seeds.p, lead.seeds.margin)
    assert lead.seeds.interval[0] < lead.time.interval[0] < -1.2 < 0 < lead.seeds.interval[1]
    assert "on these test rows is inconclusive (-4.5" in " ".join(finding.sentences())


def test_a_wide_gap_is_clear_on_both_questions_among_25_settings(staged):
    def outcome(trial):
        luck = np.random.default_rng([trial["seed"], round(trial["lr"] * 100)]).normal(0, 0.002)
        return trial["lr"], (1.285 + 0.1 * trial["seed"] if trial["lr"] == 0.25 else 0.394 + luck)

    (finding,) = findings(staged(outcome, lr=[n / 100 for n in range(1, 26)], seed=[1, 2, 3]))
    *equal, worst = finding.against.values()
    assert (worst.seeds.verdict, worst.time.verdict) == ("better", "better")
    assert {each.verdict for each in equal} == {"within noise"}


@pytest.mark.usefixtures("optimised")
def test_dlinear_beats_seasonal_naive_on_etth1_whatever_the_seed(shared, tmp_path, monkeypatch):
    monkeypatch.setenv("TSJAX_DATA_DIR", str(shared("data")))
    grid = {"model": ["dlinear", "seasonal_naive"], "horizon": 720, "seed": [1, 2, 3]}
    (finding,) = findings(sweep(tmp_path, "ETTh1", **grid))
    assert (finding.lead.first, finding.lead.second) == pytest.approx((0.515, 0.655), abs=0.03)
    assert finding.lead.seeds.verdict == "better"
    assert finding.lead.time.margin > 2 * finding.lead.seeds.margin  # The split has four horizons.


def test_models_without_a_seed_are_compared_over_time_alone(staged):
    scores = {"last_value": (0.9, 0.6), "seasonal_naive": (0.8, 0.5)}
    (finding,) = findings(staged(lambda t: scores[t.model_name], model=list(scores)))
    assert finding.verdicts() == {"seeds": ("none", "no seeds"), "time": ("clear", "clear")}
    assert finding.lead.verdict == "better"
    assert "seeds" not in " ".join(finding.sentences())


def test_compare_gives_the_verdict_on_its_first_group_even_with_other_seeds(staged):
    run = two_rates(staged, (0.9, 0.6), (0.8, 0.5))
    low, high = (group.done for group in problem(run).ranked)
    assert compare(run, low, [trial.id for trial in high[:2]]).verdict == "better"
    assert compare(run, *problem(run).ranked) == compare(run, low, high)
    assert compare(run, low[0], high[0].id) == compare(run, low[:1], high[:1])
    worse = compare(run, high, low, "mae")
    assert (worse.verdict, worse.difference) == ("worse", pytest.approx(0.05))


def test_compare_refuses_what_cannot_be_compared(staged):
    run = two_rates(staged, (0.9, 0.6), (0.8, 0.5), seed=[1], horizon=[2, 4])
    short, long = (problem(run, horizon=horizon).ranked for horizon in (2, 4))
    with pytest.raises(UserError, match="same data, horizon and target"):
        compare(run, short[0].done, long[0].done)
    with pytest.raises(UserError, match="only in their seed"):
        compare(run, short[0].done + short[1].done, short[0].done)
    with pytest.raises(UserError, match="needs a trial that is done"):
        compare(run, [], short[0].done)
    with pytest.raises(UserError, match=r"horizon 2.*horizon 4"):
        problem(run)


def test_labels_name_what_was_varied_and_not_what_a_recipe_adds(staged, frame):
    models = staged(lambda t: (1, 1), "models", data="demo", model=["tqnet", "dlinear"])
    assert [group.label for group in problem(models).groups] == ["tqnet", "dlinear"]
    inputs = staged(lambda t: (1, 1), "inputs", target=frame.columns[0], covariates=[0, None])
    assert [group.label for group in problem(inputs).groups] == ["covariates=0", "covariates=all"]


def test_runs_merge_their_seeds_and_keep_other_data_apart(staged, frame):
    first = staged(lambda t: (0.9, 0.6), "a", seed=[1, 2])
    second = staged(lambda t: (0.9, 0.6), "b", seed=[2, 3])
    rival = staged(lambda t: (0.8, 0.5), "c", seed=[1, 2, 3], lr=0.123)
    other = staged(lambda t: (0.1, 0.1), "d", data=frame * 2)
    together, apart = findings(merge([first, second, rival, other]))
    assert [len(group.done) for group in together.problem.ranked] == [3, 3]
    assert (together.best.label, together.lead.verdict) == ("lr=0.123", "better")
    assert apart.problem.title != together.problem.title
