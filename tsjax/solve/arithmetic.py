"""The conditions under which a ridge is solved."""

import contextlib
import functools
import threading
from collections.abc import Iterator

import jax
import threadpoolctl

from tsjax.train.start import host

# The compute capabilities of NVIDIA's P100, V100, A100, H100 and B200. Its other cards take 32 or
# 64 times as long in float64 as in float32, and a TPU lacks the type.
_FAST_IN_FLOAT64 = ("6.0", "7.0", "8.0", "9.0", "10.0")

_LOCK = threading.Lock()
_LIMITS = contextlib.ExitStack()
_solving = 0


@functools.cache
def _libraries() -> threadpoolctl.ThreadpoolController:
    import scipy.linalg  # noqa: F401  JAX calls SciPy's LAPACK, which must be loaded to be found.

    return threadpoolctl.ThreadpoolController()


def _device() -> jax.Device | None:
    """The default device if it is fast in float64, and otherwise the host's CPU."""
    device = jax.config.values["jax_default_device"] or jax.local_devices()[0]
    is_fast = getattr(device, "compute_capability", None) in _FAST_IN_FLOAT64
    return device if is_fast else host()


@contextlib.contextmanager
def solving() -> Iterator[None]:
    """64-bit types in this thread, on a device that is fast at them.

    LAPACK has one thread while any ridge is being solved. After each small eigendecomposition its
    idle threads would spin, and slow a scan threefold.
    """
    global _solving
    with _LOCK:
        if not _solving:
            _LIMITS.enter_context(_libraries().limit(limits=1, user_api="blas"))
        _solving += 1
    try:
        with jax.enable_x64(True), jax.default_device(_device()):
            yield
    finally:
        with _LOCK:
            _solving -= 1
            if not _solving:
                _LIMITS.close()
