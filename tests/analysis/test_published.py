from pathlib import Path

import pandas as pd
import pytest

from tsjax.analysis.published import figures, reported

MEANS = pd.read_csv(Path(__file__).parents[1] / "fixtures/published-means.csv")
"""The means over the horizons as the papers print them. One without data is of a whole table."""
FIGURES = pd.DataFrame(reported())


def test_the_figures_have_the_means_that_the_papers_print():
    for mean in MEANS.itertuples():
        own = FIGURES[FIGURES["model"] == mean.model]
        own = own if pd.isna(mean.data) else own[own["data"] == mean.data]
        # The figures and their mean were each rounded to three decimals.
        expected = pytest.approx([mean.mse, mean.mae], abs=0.001)
        assert list(own[["mse", "mae"]].mean()) == expected, mean


def test_every_figure_of_a_rival_is_under_such_a_mean():
    rivals = FIGURES[[row[:4] not in figures() for row in reported()]]
    sizes = rivals.groupby(["model", "data"])["horizon"].agg(["size", "nunique"])
    assert set(sizes.to_numpy().ravel()) == {4}
    assert set(sizes.index) <= set(zip(MEANS["model"], MEANS["data"], strict=True))


def test_only_a_papers_own_model_has_a_figure_to_reproduce():
    assert {model for model, *_ in figures()} == {"tqnet", "ctpnet", "tvdn", "timesql"}
