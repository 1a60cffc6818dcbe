"""A policy on sampled days. One seed gives the same draws to every policy, deficit, price and battery."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rld import checks
from rld.checks import Array
from rld.delivery.storage import settle
from rld.evaluation.expectation import deficit, fitted
from rld.evaluation.ideal import ideal_cost
from rld.evaluation.samples import Estimate, Sample
from rld.policy import Policy
from rld.problem import Problem

MAX_RUNS, MAX_DRAWS = 50_000_000, 10**10


@dataclass(frozen=True, eq=False)
class _Draws:
    """The recipe for the runs, kept in place of the runs themselves."""

    problem: Problem
    value: float
    realised: bool
    runs: int
    seed: int
    paths: Array | None = None

    def blocks(self) -> Iterator[tuple[slice, Array, Array]]:
        """Runs; the forecast at each market, then the mean deficit; each step's surplus about that mean."""
        problem, length = self.problem, min(8192, 4_000_000 // self.problem.steps)
        markets, within = checks.generator(self.seed).spawn(2)
        news, noise, shape = problem.news[:, None], problem.step_sigmas[:, None], problem.shape[:, None]
        buffer = np.empty(problem.steps * min(length, self.runs))
        for start in range(0, self.runs, length):
            size = min(length, self.runs - start)
            forecasts = np.vstack(
                [np.zeros(size), np.cumsum(news * markets.standard_normal((len(news), size)), 0)]
            )
            forecasts = self.value + (forecasts - forecasts[-1] if self.realised else forecasts)
            surplus = buffer[: problem.steps * size].reshape(problem.steps, size)
            if self.paths is None:
                np.multiply(within.standard_normal(out=surplus), noise, out=surplus)
            else:
                once = self.runs == len(self.paths)
                rows = np.arange(start, start + size) if once else within.integers(len(self.paths), size=size)
                np.negative(self.paths[rows].T, out=surplus)
            if problem.profile:
                surplus -= shape
            yield slice(start, start + size), forecasts, surplus


@dataclass(frozen=True)
class Simulation:
    """Per delivery interval. `loss_of_load` is the chance of any shortfall; a sale is a negative purchase."""

    cost: Sample
    unserved_energy: Sample
    spill: Sample
    loss_of_load: Sample
    short_steps: Sample
    purchases: tuple[Estimate, ...]
    _draws: _Draws = field(repr=False, compare=False)

    @cached_property
    def ideal_cost(self) -> Sample:
        """The cost with perfect foresight on the same runs. It is computed on first use."""
        problem, costs = self._draws.problem, np.empty(self._draws.runs)
        for runs, forecasts, surplus in self._draws.blocks():
            costs[runs] = ideal_cost(problem, (forecasts[-1] / problem.steps - surplus).T)
        return Sample.of(costs)

    @property
    def integration_cost(self) -> Sample:
        """The cost of not knowing the future (the paper's C_I)."""
        return self.cost - self.ideal_cost


def _trade(policy: Policy, forecasts: Array) -> tuple[Array, Array]:
    """The orders by market, and the final position."""
    positions = policy.positions(forecasts[:-1])
    return np.diff(positions, axis=0), positions[-1]


def simulate(
    problem: Problem,
    policy: Policy,
    forecast: float | None = None,
    *,
    realised: float | None = None,
    runs: int | None = None,
    seed: int = 0,
    paths: ArrayLike | None = None,
) -> Simulation:
    """Cost and risk from an empty position, over `runs` runs (by default the paper's 2000).

    Give the first `forecast`, or the `realised` mean deficit about which the forecasts scatter. `paths`, of
    shape (runs, steps), replace the Gaussian noise within the interval: by default each is used once, and
    for another number of runs they are drawn with replacement.
    """
    policy, value = fitted(problem, policy), deficit(forecast, realised)
    own = None if paths is None else checks.paths("paths", paths, problem.steps).copy()
    most = min(MAX_RUNS, MAX_DRAWS // (problem.steps + len(problem.markets)))
    runs = checks.count("runs", (2000 if own is None else len(own)) if runs is None else runs, 2, most)
    draws = _Draws(problem, value, realised is not None, runs, seed, own)
    (cost, unserved, spill), short_steps = np.empty((3, runs)), np.empty(runs, np.int16)
    sums, first = np.zeros((2, len(problem.markets))), None
    for block, forecasts, surplus in draws.blocks():
        orders, position = _trade(policy, forecasts)
        supply = (position - forecasts[-1]) / problem.steps
        rounding = 1e-14 * (
            np.abs(forecasts[-1]).max() + np.abs(problem.shape).sum() + problem.storage.initial_level
        )
        done = settle(problem.storage, surplus, supply=supply, rounding=rounding)
        unserved[block], spill[block], short_steps[block] = done.shortfall, done.spill, done.short_steps
        cost[block] = problem.cost(orders, done.shortfall, done.spill)
        first = orders[:, :1] if first is None else first  # sums about a typical order do not cancel
        sums += (orders - first).sum(axis=1), np.square(orders - first).sum(axis=1)
    assert first is not None
    purchases = tuple(
        Estimate(float(start + mean), math.sqrt(max(square - mean**2, 0) / (runs - 1)))
        for start, mean, square in zip(first[:, 0], *sums / runs, strict=True)
    )
    return Simulation(
        cost=Sample.of(cost),
        unserved_energy=Sample.of(unserved),
        spill=Sample.of(spill),
        loss_of_load=Sample.of(np.minimum(short_steps, 1)),
        short_steps=Sample.of(short_steps),
        purchases=purchases,
        _draws=draws,
    )


@dataclass(frozen=True, eq=False)
class Day:
    """One run: forecasts and orders by market; the deficit, the level after it and the shortfall by step."""

    forecasts: Array
    orders: Array
    deficits: Array
    levels: Array
    shortfalls: Array


def sample_day(
    problem: Problem,
    policy: Policy,
    forecast: float | None = None,
    *,
    realised: float | None = None,
    seed: int = 0,
) -> Day:
    """One run in full, to look at."""
    policy, value = fitted(problem, policy), deficit(forecast, realised)
    _, forecasts, surplus = next(_Draws(problem, value, realised is not None, 1, seed).blocks())
    orders, position = _trade(policy, forecasts)
    done = settle(
        problem.storage, surplus[:, 0], supply=(position - forecasts[-1])[0] / problem.steps, record=True
    )
    deficits = forecasts[-1] / problem.steps - surplus[:, 0]
    return Day(forecasts[:-1, 0], orders[:, 0], deficits, done.levels, done.shortfalls)
