"""Gives each family its devices, and its packs their number of lanes."""

import math
from collections.abc import Sequence

import jax

from tsjax.engine import runtime
from tsjax.engine.family import Family, state_bytes
from tsjax.engine.planning.prices import lane_seconds, with_more_seeds
from tsjax.engine.programs import Programs
from tsjax.engine.timeline import Timeline
from tsjax.train.cost import step_cost
from tsjax.train.sizes import rounded_up

_MEMORY_SHARE = 0.7
_MOST_LANES_A_DEVICE = 64
_FEWEST_ROUNDED_LANES = 4
# Work that takes less than this share of a compilation is short, and may be wasted to spare one.
_SHORT = 0.5


def lanes_a_device(family: Family, devices: Sequence[jax.Device], timeline: Timeline | None) -> int:
    """As many as an accelerator's memory holds, up to the most that are of use."""
    wanted = min(_MOST_LANES_A_DEVICE, len(family.trials))
    if not family.is_trained:
        return 1
    try:
        task = family.task(family.programs - 1)
        # The compiler is asked only if the generous estimate does not fit, since that takes long.
        fit = lanes_that_fit(step_cost(task).bytes + state_bytes(task), devices[0])
        if fit < wanted > 1:
            needed = family.lane_bytes(Programs(task, 1, devices, timeline))
            fit = lanes_that_fit(needed, devices[0])
    except Exception:
        return 1  # Training will meet the same fault, and record it as the trials' reason.
    return max(1, min(_MOST_LANES_A_DEVICE, fit))


def lanes_that_fit(lane_bytes: int, device: jax.Device) -> int:
    return int(_MEMORY_SHARE * runtime.free_memory(device) / max(1, lane_bytes))


def share_devices(
    most_lanes: dict[Family, int], devices: Sequence[jax.Device], speed: runtime.Speed
) -> None:
    """Give each family devices in proportion to its work, and the least busy ones first.

    `most_lanes` are those of a pack on all devices. A family that can fill them gets them all.
    """
    most = {f: min(len(devices), lanes, len(f.trials)) for f, lanes in most_lanes.items()}
    most |= {family: 1 for family in most if not family.is_trained}
    if len(devices) == 1 or len(most) == 1:
        for family, count in most.items():
            family.devices = devices[:count]
        return
    seconds = {family: len(family.trials) * lane_seconds(family, speed) for family in most}
    seconds = {family: own if math.isfinite(own) else 0.0 for family, own in seconds.items()}
    total, counts = sum(seconds.values()) or 1.0, {}
    for family, own in seconds.items():
        share = 1.0 if len(family.trials) >= most_lanes[family] else own / total
        counts[family] = max(1, min(most[family], int(share * len(devices))))
    while sum(counts.values()) < min(len(devices), sum(most.values())):
        growing = (family for family in counts if counts[family] < most[family])
        counts[max(growing, key=lambda family: seconds[family] / counts[family])] += 1
    load = dict.fromkeys(devices, 0.0)
    for family in sorted(seconds, key=seconds.__getitem__, reverse=True):
        chosen = sorted(devices, key=load.__getitem__)[: counts[family]]
        family.devices = [device for device in devices if device in chosen]
        for device in chosen:
            load[device] += (seconds[family] + speed.compile_seconds) / len(chosen)


def size_packs(family: Family, most: int, speed: runtime.Speed) -> None:
    """Give it up to `most` lanes, with room for more trials where that wastes little time.

    The room rounds the lanes up to a few sizes, so that another seed finds its program cached.
    """
    trials = len(family.trials)
    family.lanes = min(most, trials)
    if not family.is_trained:
        return
    each = lane_seconds(family, speed) / len(family.devices)
    roomy = max(_FEWEST_ROUNDED_LANES, with_more_seeds(family.trials))
    for wanted in (trials, roomy):
        lanes = min(most, rounded_up(wanted, 2))
        if (lanes - trials) * each < _SHORT * speed.compile_seconds:
            family.lanes = lanes
    family.is_short = max(family.lanes, trials) * each < _SHORT * speed.compile_seconds
