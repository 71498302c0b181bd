import pytest

from tests.support.panels import panel
from tests.support.sweeps import sweep


@pytest.fixture(scope="session")
def portfolio(tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("pooled"), panel(), horizon=7)


@pytest.fixture(scope="session")
def network(tmp_path_factory):
    """Its look-back is under a week, so that only the phase can tell it the weekday."""
    settings = {"model": "cyclenet", "lookback": 4, "horizon": 7, "epochs": 12, "lr": 0.03}
    return sweep(
        tmp_path_factory.mktemp("network"), panel(), **settings, set={"model.head": "linear"}
    )
