"""What one delivery interval costs, by margin: the energy bought minus the interval's known mean deficit."""

from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rld import checks
from rld.checks import Array
from rld.delivery.brownian import Brownian, CorrectedBrownian
from rld.delivery.exact import Exact
from rld.delivery.lattice import Lattice
from rld.delivery.method import DeliveryCost, Method
from rld.delivery.sampled import Sampled
from rld.delivery.storage import settle
from rld.problem import Problem

METHODS: dict[str, type[Method]] = {m.name: m for m in (Exact, Lattice, Sampled, Brownian, CorrectedBrownian)}


@dataclass(frozen=True)
class DeliveryRisk:
    """Floats for one margin, arrays for many. `step_probabilities` has the steps on its last axis."""

    shortfall: Any
    spill: Any
    shortfall_steps: Any
    any_shortfall: Any
    step_probabilities: Any


def choose(
    problem: Problem, method: str = "exact", runs: int = 20_000, seed: int = 0, paths: ArrayLike | None = None
) -> Method:
    """The named method, ready for a problem."""
    checks.instance("problem", problem, Problem)
    checks.choice("method", method, METHODS)
    chosen = Sampled(problem, runs, seed, paths) if method == Sampled.name else METHODS[method](problem)
    if paths is not None and method != Sampled.name:
        chosen.refuse("your own paths", Sampled.name)
    if paths is None and not problem.within_sigma:  # there is one path, and following it is exact
        return Sampled(problem, paths=np.zeros((1, problem.steps)))
    return chosen


def _shaped(values: ArrayLike, like: Array) -> Any:
    result = np.broadcast_to(values, like.size).reshape(like.shape)
    return result.copy() if like.ndim else float(result)


def delivery_cost(
    problem: Problem,
    margin: ArrayLike,
    method: str = "exact",
    *,
    runs: int = 20_000,
    seed: int = 0,
    paths: ArrayLike | None = None,
) -> DeliveryCost:
    """The expected penalty (the paper's J_{R+1}) and its slope, at one margin or an array of them.

    `runs`, `seed` and `paths` are for "monte-carlo". `paths`, of shape (runs, steps), replace the Gaussian
    noise within the interval. A `LossOfLoadLimit` charges nothing: see `delivery_risk`.
    """
    margins = checks.array("margin", margin)
    cost = choose(problem, method, runs, seed, paths).cost(margins.ravel())
    return DeliveryCost(*(_shaped(part, margins) for part in astuple(cost)))


def delivery_risk(problem: Problem, margin: ArrayLike) -> DeliveryRisk:
    """Expected shortfall, spill and count of short steps, and the chances of a shortfall, by quadrature."""
    margins, method = checks.array("margin", margin), choose(problem)
    row = margins.ravel()
    if isinstance(method, Exact):
        shortfall, spill, chances = (
            method.loss(row)[0],
            method.loss(row, mirrored=True)[0],
            method.chances(row),
        )
    else:
        done = settle(problem.storage, -problem.shape[:, None], supply=row / problem.steps, record=True)
        shortfall, spill = done.shortfall, done.spill
        chances = np.column_stack([done.shortfalls.T > 0, done.short_steps > 0]).astype(float)
    totals = (
        _shaped(each, margins) for each in (shortfall, spill, chances[:, :-1].sum(axis=1), chances[:, -1])
    )
    return DeliveryRisk(*[*totals, chances[:, :-1].reshape(*margins.shape, problem.steps)])
