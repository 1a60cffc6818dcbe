"""The greedy storage rule, for every sampled or measured path in the package.

With surplus z in a step and level b, the battery takes u = min(z, (B - b) / mu) if z > 0, and gives
min(-z, nu b) otherwise, both within the step limit. The next level is lambda (b + mu u+ - u- / nu). What it
cannot give is shortfall, and what it cannot take is spill.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rld.checks import Array
from rld.problem import Storage


@dataclass(frozen=True, eq=False)
class Settlement:
    """Totals over the interval, by path. Slopes are from the right, per unit of energy bought for it."""

    shortfall: Array
    spill: Array
    short_steps: NDArray[np.int16]
    shortfall_slope: Array
    spill_slope: Array
    levels: Array  # after each step, if recorded
    shortfalls: Array  # in each step, if recorded


def settle(
    storage: Storage,
    surplus: Array,
    slopes: bool = False,
    *,
    supply: ArrayLike = 0.0,
    record: bool = False,
    rounding: float = 0.0,
) -> Settlement:
    """Run the battery through `surplus + supply`, where `surplus` has the steps on its first axis.

    A step counts as short if it lacks more than `rounding`.
    """
    charge, discharge, limit = storage.charge_efficiency, storage.discharge_efficiency, storage.limit
    lossy, limited, steps = storage.round_trip < 1, limit < math.inf, len(surplus)
    shape = np.broadcast_shapes(surplus.shape[1:], np.shape(supply))
    # Totals are kept in stored energy, and arrays are reused: simulations spend their time in this loop.
    move, reached, floored, below, above, response, below_slope, above_slope = np.zeros(
        (8, math.prod(shape))
    ).reshape(8, *(shape or (1,)))
    level, short_steps = np.full_like(move, storage.initial_level), np.zeros(move.shape, np.int16)
    levels, shortfalls = np.zeros((2, steps * record, *move.shape))
    empty, full = np.zeros_like(move), np.full_like(move, storage.capacity)
    gain: Array | float = 1.0
    for step, row in enumerate(surplus):
        np.add(row, supply, out=move)
        if slopes and lossy:
            gain = 1 / discharge + (move >= 0) * (charge - 1 / discharge)
        if slopes and limited:
            under, over = move < -limit, move >= limit
            below_slope += under / discharge
            above_slope += over * charge
            response += gain * ~(under | over)
        elif slopes:
            response += gain
        if limited:
            refused = np.maximum(-limit - move, 0) / discharge
            above += np.maximum(move - limit, 0) * charge
            np.clip(move, -limit, limit, out=move)
        if lossy:
            np.minimum(move * charge, move / discharge, out=move)
        np.add(level, move, out=reached)
        np.maximum(reached, empty, out=floored)
        np.minimum(floored, full, out=level)
        if slopes:
            lost = response * (reached < 0)
            below_slope += lost
            response -= lost
            np.multiply(response, reached >= full, out=lost)
            above_slope += lost
            response -= lost
        lacking = np.subtract(floored, reached, out=reached)
        if limited:
            lacking += refused
        below += lacking
        short_steps += lacking > rounding
        above += np.subtract(floored, level, out=floored)
        if storage.retention < 1:
            level *= storage.retention
            response *= storage.retention
        if record:
            levels[step], shortfalls[step] = level, lacking * discharge
    return Settlement(
        shortfall=(below * discharge).reshape(shape),
        spill=(above / charge).reshape(shape),
        short_steps=short_steps.reshape(shape),
        shortfall_slope=(below_slope * (-discharge / steps)).reshape(shape),
        spill_slope=(above_slope / (charge * steps)).reshape(shape),
        levels=levels.reshape(len(levels), *shape),
        shortfalls=shortfalls.reshape(len(levels), *shape),
    )
