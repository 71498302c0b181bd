import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"

os.environ["TSJAX_OFFLINE"] = "1"


@pytest.fixture(scope="session")
def shared():
    """Finds a file of the reference material, which lies beside the checkout or nowhere."""

    def find(relative):
        path = SHARED / relative
        if path.exists():
            return path
        if os.environ.get("CI") == "true" and SHARED.exists():
            pytest.fail(f"../shared exists but lacks {relative}")
        pytest.skip(f"needs ../shared/{relative}, which is not part of the repository")

    return find
