"""Training many trials at once: the plan, packs, their programs and driver, and pruning."""

from tsjax.engine.interrupts import Interrupted
from tsjax.engine.plan import Plan

__all__ = ["Interrupted", "Plan"]
