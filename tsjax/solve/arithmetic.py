"""The conditions under which a ridge is solved."""

import contextlib
import functools
import threading
from collections.abc import Iterator

import jax
import threadpoolctl

_LOCK = threading.Lock()
_LIMITS = contextlib.ExitStack()
_solving = 0


@functools.cache
def _libraries() -> threadpoolctl.ThreadpoolController:
    import scipy.linalg  # noqa: F401  JAX calls SciPy's LAPACK, which must be loaded to be found.

    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def solving() -> Iterator[None]:
    """64-bit types in this thread, and LAPACK on one thread while any ridge is being solved.

    After each small eigendecomposition LAPACK's idle threads would spin, and slow a scan threefold.
    """
    global _solving
    with _LOCK:
        if not _solving:
            _LIMITS.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _solving += 1
    try:
        with jax.enable_x64(True):
            yield
    finally:
        with _LOCK:
            _solving -= 1
            if not _solving:
                _LIMITS.close()
