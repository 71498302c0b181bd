import atexit
import os
import shutil
import tempfile
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"

os.environ["TSJAX_OFFLINE"] = "1"
# One cache for the session's workers and subprocesses, and none of the user's.
if "PYTEST_XDIST_WORKER" not in os.environ:
    os.environ["TSJAX_COMPILATION_CACHE"] = tempfile.mkdtemp(prefix="tsjax-tests-")
    atexit.register(shutil.rmtree, os.environ["TSJAX_COMPILATION_CACHE"], ignore_errors=True)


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
