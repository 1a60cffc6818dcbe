"""What a user would write without the package. The tests use these as independent checks too."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.stats import multivariate_normal, norm

import rld


def _program(problem: rld.Problem, deficits: np.ndarray, nodes: Sequence[np.ndarray]) -> dict:
    """Equally likely paths of deficits; `nodes[r][i]` names the decision that path i shares at market r.

    The variables are the orders by market, tier and node, then by path and step the charge, the discharge,
    the level before leakage and the shortfall. Spill is the slack of the balance.
    """
    (runs, steps), storage, penalty = deficits.shape, problem.storage, problem.penalty
    supplies, costs, bounds = [], [], []
    for market, node in zip(problem.markets, nodes, strict=True):
        for price, quantity in market.offers:
            share = np.full(runs * steps, market.sign / steps)
            supplies.append(sparse.csr_array((share, (np.arange(runs * steps), np.repeat(node, steps)))))
            costs.append(market.sign * price * np.bincount(node) / runs)
            bounds.append(np.full(node.max() + 1, quantity))
    supply, one = sparse.hstack(supplies), sparse.eye_array(runs * steps)
    before = storage.retention * sparse.kron(sparse.eye_array(runs), sparse.eye_array(steps, k=-1))
    start = np.tile(np.r_[storage.initial_level, np.zeros(steps - 1)], runs)
    short = 0 if isinstance(penalty, rld.LossOfLoadLimit) else math.inf
    if storage.ideal and not penalty.spill_price:  # levels and shortfalls are enough: half the size
        costs.append(np.repeat([0, penalty.shortfall_price / runs], runs * steps))
        bounds.append(np.repeat([storage.capacity, short], runs * steps))
        balance = sparse.hstack([-supply, one - before, -one], format="csr")
        limits = np.column_stack([np.zeros(balance.shape[1]), np.concatenate(bounds)])
        return {
            "c": np.concatenate(costs),
            "A_ub": balance,
            "b_ub": start - deficits.ravel(),
            "bounds": limits,
        }
    spill = sparse.hstack([supply, -one, one, 0 * one, one], format="csr")  # plus minus the deficit
    moves = -storage.charge_efficiency * one, one / storage.discharge_efficiency
    limit = math.inf if storage.step_limit is None else storage.step_limit
    costs.append(np.repeat([0, 0, 0, penalty.shortfall_price / runs], runs * steps))
    bounds.append(np.repeat([limit, limit, storage.capacity, short], runs * steps))
    return {
        "c": np.concatenate(costs) + penalty.spill_price / runs * spill.sum(axis=0),
        "A_ub": -spill,
        "b_ub": -deficits.ravel(),
        "A_eq": sparse.hstack([0 * supply, *moves, one - before, 0 * one], format="csr"),
        "b_eq": start,
        "bounds": np.column_stack([np.zeros(spill.shape[1]), np.concatenate(bounds)]),
    }


def path_programs(problem: rld.Problem, deficits: np.ndarray) -> np.ndarray:
    """The paper's program for the ideal policy, on each path. Its matrices are built once."""
    program = _program(problem, 0 * deficits[:1], [np.zeros(1, int)] * len(problem.markets))
    # HiGHS's tolerances are absolute, so it works in units of the noise.
    unit = float(np.abs(deficits).mean()) * 1e-3
    program |= {name: program[name] / unit for name in ("b_ub", "b_eq", "bounds") if name in program}
    costs = [linprog(**program | {"b_ub": program["b_ub"] - path / unit}).fun * unit for path in deficits]
    return np.array(costs) - problem.penalty.spill_price * deficits.sum(axis=1)


def strata(count: int) -> np.ndarray:
    """The means of equally likely slices of a standard normal."""
    return -count * np.diff(norm.pdf(norm.ppf(np.linspace(0, 1, count + 1))))


def tree_program(
    problem: rld.Problem, forecast: float, branches: Sequence[int], seed: int = 0
) -> tuple[float, np.ndarray]:
    """The cost and the first market's order by tier, on a tree that branches after each market.

    Each leaf has one sampled path of noise. Foresight on it does not help: the greedy rule is as good.
    """
    runs, mean, nodes = math.prod(branches), np.array([forecast]), []
    for news, count in zip(problem.news, branches, strict=True):
        nodes.append(np.arange(runs) // (runs // len(mean)))
        mean = (mean[:, None] + news * strata(count)).ravel()
    noise = np.random.default_rng(seed).standard_normal((runs, problem.steps)) * problem.step_sigmas
    deficits = mean[:, None] / problem.steps + problem.shape + noise
    result = linprog(**_program(problem, deficits, nodes))
    cost = result.fun - problem.penalty.spill_price * deficits.sum() / runs
    return cost, result.x[: len(problem.markets[0].offers)]


def rectangle_lattice(problem: rld.Problem, margin: float, seed: int = 0) -> Iterator[np.ndarray]:
    """Visit, left, middle and right probabilities as the paper prints them, at SciPy's default accuracy.

    Yields one step at a time. Right is what the other moves leave, which saves a third of the rectangles.
    """
    steps, capacity, random = problem.steps, problem.storage.capacity, np.random.default_rng(seed)
    unit = problem.step_sigmas[0]
    drifts, variances = (margin / steps - problem.shape) / unit, (problem.step_sigmas / unit) ** 2
    table = np.zeros((4, steps, 2 * steps - 1))
    table[0, 0, 0] = 1
    for step in range(steps):
        for node in range(2 * step + 1):
            depth = min(node, 2 * step - node)
            first = step - depth
            level = problem.storage.initial_level if node == step else capacity * (node > step)
            means, spread = (
                level / unit + np.cumsum(drifts[first : step + 1]),
                np.cumsum(variances[first : step + 1]),
            )
            low, high = np.zeros(depth + 1), np.full(depth + 1, capacity / unit)
            law = multivariate_normal(means, np.minimum.outer(spread, spread), seed=random)
            origin = table[0, first, node - depth]
            left = origin * law.cdf(np.r_[high[:-1], 0], lower_limit=np.r_[low[:-1], -np.inf])
            middle = origin * law.cdf(high, lower_limit=low)
            table[1:, step, node] = left, middle, table[0, step, node] - left - middle
        yield table[:, step]
        if step + 1 < steps:
            _, left, middle, right = table[:, step, : 2 * step + 1]
            table[0, step + 1, : 2 * step + 3] = left.sum(), *middle, right.sum()


def searched_ideal(problem: rld.Problem, deficits: np.ndarray) -> np.ndarray:
    """The ideal cost for ideal storage and lost load, by golden sections that use no slope."""

    def cost(bought: np.ndarray) -> np.ndarray:
        level, total = np.zeros(len(deficits)), problem.markets[0].price * bought
        for deficit in deficits.T:
            level = level + bought / problem.steps - deficit
            total = total + problem.penalty.price * np.maximum(-level, 0)
            level = np.clip(level, 0, problem.storage.capacity)
        return total

    low, high = np.zeros(len(deficits)), problem.steps * deficits.max(axis=1)
    for _ in range(80):
        left, right = low + 0.382 * (high - low), low + 0.618 * (high - low)
        falling = cost(left) > cost(right)
        low, high = np.where(falling, left, low), np.where(falling, high, right)
    return cost(low)
