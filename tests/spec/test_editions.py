"""What an edition stands for, and which edition stored trials have."""

import pytest

from tsjax.spec.editions import (
    EDITION,
    Conventions,
    conventions,
    stored_conventions,
    stored_edition,
)


@pytest.mark.parametrize("recipe", ["paper", "best"])
@pytest.mark.parametrize("edition", range(2, EDITION + 1))
def test_a_folder_is_opened_in_the_edition_that_labelled_its_trials(edition, recipe):
    labels = {"recipe": recipe, **conventions(edition).labels(recipe)}
    assert stored_edition([labels]) == edition


def test_an_unlabelled_trial_of_the_best_recipe_is_of_the_first_edition():
    assert stored_edition([{"recipe": "paper"}, {"recipe": "best"}, {"recipe": "paper"}]) == 1
    assert stored_edition([]) is None


def test_an_edition_keeps_what_held_before_every_later_one():
    first, third = conventions(1), conventions(3)
    assert (first.best_blends, first.steadies, first.intervals) == (False, False, "fixed")
    assert (third.best_blends, third.steadies, third.intervals) == (True, True, "fixed")
    assert conventions(EDITION) == Conventions()


def test_a_portfolio_in_an_old_folder_forecasts_as_a_new_one():
    old = {"recipe": "paper", "edition": "3"}
    assert stored_conventions([old]).floor == "none"
    assert stored_conventions([old | {"portfolio": "portfolio"}]).floor == "auto"
