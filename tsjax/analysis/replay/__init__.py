"""The step at which a trial diverged: found by training again, and repeated without `jit`."""

from tsjax.analysis.replay.replaying import Replay, replay

__all__ = ["Replay", "replay"]
