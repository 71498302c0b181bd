"""When a trial's weights are kept, when a phase ends, and when a trial has diverged.

The rules use only operators, so the engine applies them to numbers on the host and a compiled
program applies them to arrays.
"""

import math
from typing import Any

RUINED = 1e4
"""A validation MSE of so many times that of forecasting the training mean counts as divergence.

Adam bounds its updates, so a ruined model often stays finite."""


def improves(score: Any, best: Any) -> Any:
    """Whether an epoch's weights replace the best so far. A tie keeps the earlier ones."""
    return score < best


def phase_is_over(in_phase: Any, since_best: Any, epochs: Any, patience: Any) -> Any:
    """Whether a phase is out of epochs or of patience. Each phase starts with both in full.

    `in_phase` counts the phase's epochs, and `since_best` those after the best of any phase.
    """
    return (in_phase >= epochs) | ((since_best >= patience) & (in_phase >= patience))


def loss_is_sound(train_loss: Any) -> Any:
    return abs(train_loss) < math.inf


def error_is_sound(val_mse: Any, target_power: Any) -> Any:
    """`target_power` is the validation MSE of always forecasting the training mean."""
    return (val_mse < RUINED) | (val_mse < RUINED * target_power)
