"""`tsjax tune` in a shell: a user's file, the plan, and repeating it."""

import tsjax
from tests.support.own_files import FLAGS

COMMAND = ["tune", *FLAGS, "--model", "mine.py:Mine,dlinear", "--budget", 3, "--seed", "1,2"]


def test_a_users_model_is_planned_tuned_and_given_a_larger_budget(project, tsjax_says):
    code, said = tsjax_says(*COMMAND, "--dry-run")
    assert code == 0
    assert "6 trials in 2 programs" in said
    assert "candidates of 2 searches. Each winner then trains with 2 seeds" in said

    code, said = tsjax_says(*COMMAND, "--out", "run")
    assert code == 0
    assert "mine on waves, horizon 4: candidate" in said
    assert list(tsjax.load("run").results["model"]) == ["mine"] * 2 + ["dlinear"] * 2
    assert "6 trials: 6 done" in tsjax_says("status", "run")[1]
    assert "0 trials in 0 programs" in tsjax_says(*COMMAND, "--out", "run", "--dry-run")[1]

    assert tsjax_says("tune", "--out", "run", "--budget", 4)[0] == 0
    assert len(tsjax.load("run").search) == 8


def test_a_search_without_a_winner_exits_with_1_and_says_why(project, tsjax_says):
    wild = ["--model", "dlinear", "--optimizer", "sgd", "--lr", "1e9", "--budget", 2]
    code, said = tsjax_says("tune", *FLAGS, *wild, "--out", "run")
    assert code == 1
    assert "no candidate was done, so none won" in said
    assert "diverged: the" in said
