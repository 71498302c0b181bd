"""A sweep finds its finished trials by their ids, so no release may change one."""

import sys

import pytest

from tests.support.released import recorded
from tests.support.released_grids import BENCHMARKS, GRIDS, digests


@pytest.mark.parametrize("name", GRIDS)
def test_a_grid_has_its_released_trial_ids(name, tmp_path, shared, monkeypatch):
    if name in BENCHMARKS:
        monkeypatch.setenv("TSJAX_DATA_DIR", str(shared("data/ETTh1.csv").parent))
    if name == "own code" and sys.version_info[:2] != (3, 11):
        pytest.skip("these ids hold a digest of the bytecode of Python 3.11")
    assert digests(name, tmp_path / "run") == recorded("trial-ids.json")[name]
