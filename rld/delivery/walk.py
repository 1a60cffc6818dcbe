"""The storage level as a random walk between two walls, and the cases that have a closed form.

Shortfall is what the walk loses at the wall "empty". Spill is the same quantity for the mirrored walk, the
room left in the battery, so one calculation serves both. From x, a Gaussian push z (within the step limit)
leads to y = clip(x + gain z, 0, B), and the next step starts from x = retention y + shift.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from rld.checks import Array
from rld.problem import Problem

REACH = 7.0  # moves beyond this many deviations, with a chance of 1e-12, are left out


def normal_loss(mean: Array, sigma: Array | float) -> tuple[Array, Array, Array]:
    """For a Gaussian: the mean of its negative part, its chance of being negative, and its density at 0."""
    score = np.clip(mean / sigma, -40, 40)
    chance, density = ndtr(-score), np.exp(-0.5 * score * score) / math.sqrt(2 * math.pi)
    return sigma * density - mean * chance, chance, density / sigma


@dataclass(frozen=True, eq=False)
class Walk:
    capacity: float
    start: float
    retention: float
    shift: float
    up: float  # the gain of a push away from the wall
    down: float  # and of one towards it
    limit: float
    sign: int  # of the margin's effect on the push
    profile: Array
    sigmas: Array

    @classmethod
    def of(cls, problem: Problem, mirrored: bool = False) -> "Walk":
        storage = problem.storage
        capacity, level, kept = storage.capacity, storage.initial_level, storage.retention
        gains = storage.charge_efficiency, 1 / storage.discharge_efficiency
        start, shift = (capacity - level, (1 - kept) * capacity) if mirrored else (level, 0.0)
        up, down = gains[::-1] if mirrored else gains
        limit, sign = storage.limit if capacity else 0.0, -1 if mirrored else 1
        return cls(capacity, start, kept, shift, up, down, limit, sign, problem.shape, problem.step_sigmas)

    @property
    def steps(self) -> int:
        return len(self.sigmas)

    @cached_property
    def stationary(self) -> bool:
        return not (np.ptp(self.profile) or np.ptp(self.sigmas))

    @cached_property
    def finest(self) -> float:
        """The shortest distance over which a function of the level can change."""
        return float(min(self.up, self.down) * self.sigmas.min())

    def drifts(self, margins: Array) -> Array:
        """The mean push, by margin and step."""
        return self.sign * (margins[:, None] / self.steps - self.profile)

    def windows(self, drifts: Array) -> tuple[Array, Array]:
        """By margin: how far from the wall the walk can get, and how far away it can matter.

        A run of k steps moves it by at most the k largest means plus `REACH` deviations of the k largest
        variances. The second distance is 0 if the walk never meets the wall.
        """
        if self.limit == 0:
            return np.full(len(drifts), self.start), np.zeros(len(drifts))
        if self.capacity <= 4 * self.finest:  # too few nodes to be worth saving any
            return np.full(len(drifts), self.capacity), np.full(len(drifts), self.capacity)
        pushes, sigmas = (drifts[:, :1], self.sigmas[:1]) if self.stationary else (drifts, self.sigmas)
        falls, rises = normal_loss(pushes, sigmas)[0], normal_loss(-pushes, sigmas)[0]
        if self.limit < math.inf:
            falls -= normal_loss(self.limit + pushes, sigmas)[0]
            rises -= normal_loss(self.limit - pushes, sigmas)[0]
        means = np.broadcast_to(np.sort(self.up * rises - self.down * falls, axis=1), drifts.shape)
        spreads = np.minimum(max(self.up, self.down) * self.sigmas, (self.up + self.down) * self.limit / 2)
        reach = math.sqrt(REACH**2 + 2 * math.log(max(self.steps / 60, 1)))  # each step is another chance
        scatter = reach * np.sqrt(np.cumsum(np.sort(spreads)[::-1] ** 2))
        runs = np.arange(1, self.steps + 1)
        rise = np.minimum(np.cumsum(means[:, ::-1], axis=1) + scatter, runs * self.up * self.limit)
        highest = np.minimum(
            self.start + np.maximum((rise + runs * self.shift).max(axis=1), 0), self.capacity
        )
        kept = np.maximum((1.0 if self.shift else self.retention) ** runs, 1e-100)
        drop = np.minimum(scatter - np.cumsum(means, axis=1), runs * self.down * self.limit)
        fall = np.maximum((drop / kept).max(axis=1), 0)
        # Going out and coming back must share one interval's travel.
        travel = self.start + (np.abs(means) + self.shift).sum(axis=1) + scatter[-1]
        matters = np.minimum(np.minimum(highest, fall), np.maximum(travel / (1 + kept[-1]), self.start))
        matters = np.maximum(matters, 3 * self.finest)
        return np.maximum(highest, matters), np.where(self.start > fall, 0, matters)

    def unaided(self, drifts: Array) -> tuple[Array, Array, Array]:
        """Loss, its slope by drift, and each step's chance of one, when only the limit can cause it."""
        loss, chances, _ = normal_loss(drifts + min(self.limit, 1e200), self.sigmas)
        return loss.sum(axis=1), -chances.sum(axis=1), chances

    def drains(self, drifts: Array) -> NDArray[np.bool_]:
        """By margin: whether every push is towards the wall, and within the limit."""
        reach = REACH * self.sigmas
        towards = (drifts + reach < -self.shift / self.down) & (drifts - reach > -self.limit)
        return np.asarray(towards.all(axis=1))

    def draining(self, drifts: Array) -> tuple[Array, Array, Array]:
        """The same for a walk that drains. It stays at the wall, so the free Gaussian walk tells all."""
        kept = self.retention
        pushes = drifts + self.shift / self.down
        pushes[:, 0] = drifts[:, 0] + self.start / self.down
        variances = self.sigmas**2
        for index in range(1, self.steps):
            pushes[:, index] += kept * pushes[:, index - 1]
            variances[index] += kept**2 * variances[index - 1]
        loss, chances, _ = normal_loss(pushes, np.sqrt(variances))
        weights = np.append(np.full(self.steps - 1, 1 - kept), 1)
        return loss @ weights, -chances @ (weights * np.cumsum(kept ** np.arange(self.steps))), chances
