"""A sweep finds its finished trials by their ids, so no release may change one."""

import sys

import pandas as pd
import pytest

from tests.support.released import RECORDED_EDITION, recorded
from tests.support.released_grids import BENCHMARKS, GRIDS, digests

REVISED = {
    "named recipes": {"ctpnet", "timexer", "itransformer"},
    "ETTh1": {"ctpnet", "timexer"},
    "ETTm1": {"timexer"},
    "Weather": {"timexer", "itransformer"},
    "file": {"ets", "ridge", "theta"},
    "known inputs": {"dlinear", "ets", "ridge", "theta", "tqnet"},
    "pooled with known inputs": {"ets", "ridge", "theta", "tqnet"},
}
"""By grid, the models whose recipes a later edition revised. Only a new folder has other ids."""


def pandas_rounds_exactly(path):
    """Older versions get the last bit of some long decimals wrong, and an id covers every bit."""
    read, written = (pd.read_csv(path, nrows=200, dtype=kind)["OT"] for kind in (None, str))
    return read.tolist() == [float(text) for text in written]


@pytest.mark.parametrize("name", GRIDS)
def test_a_grid_has_its_released_trial_ids(name, tmp_path, shared, monkeypatch):
    if name in BENCHMARKS:
        monkeypatch.setenv("TSJAX_DATA_DIR", str(shared("data/ETTh1.csv").parent))
    if name in ("ETTh1", "ETTm1", "ILI") and not pandas_rounds_exactly(shared("data/ETTh1.csv")):
        pytest.skip("this pandas reads other last bits from the benchmark's long decimals")
    if name == "own code" and sys.version_info[:2] != (3, 11):
        pytest.skip("these ids hold a digest of the bytecode of Python 3.11")
    now, then = digests(name, tmp_path / "run"), recorded("trial-ids.json")[name]
    sweeps = zip(now, then, strict=True)
    changed = {model for new, old in sweeps for model, _ in new.items() ^ old.items()}
    assert changed == REVISED.get(name, set())
    if changed:
        assert digests(name, tmp_path / "run", RECORDED_EDITION) == then
