"""The statements of the paper's numerical section, and its remark on scaling, each turned into a number.

The paper speaks in words such as "slightly". The measures and thresholds here are this project's reading.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rld.curve import gauss
from rld.delivery import delivery_cost
from rld.evaluation.expectation import Pricer
from rld.evaluation.ideal import ideal_cost
from rld.evaluation.simulation import simulate
from rld.markets import solve
from rld.paper import paper_problem, stand_in
from rld.policy import three_sigma
from rld.problem import MAX_STEPS, Problem, Storage

ROUNDING = 1e-7  # differences below this share of the quantity count as none


@dataclass(frozen=True)
class Finding:
    statement: str
    measure: str
    number: float
    holds: bool


def _with(problem: Problem, capacity: float, level: float = 0) -> Problem:
    return replace(problem, storage=Storage(capacity, initial_level=level))


def _storage_cost(problem: Problem, method: str = "exact") -> float:
    return float(delivery_cost(problem, 0.0, method).value)


def _approximation(problem: Problem, small: float, large: float) -> Iterator[Finding]:
    little, big = _with(problem, small), _with(problem, large)
    exact, approximate = _storage_cost(little), _storage_cost(little, "brownian")
    ratio = "continuous over discrete cost at zero margin"
    yield Finding(
        f"Continuous time overstates at B = {small:g}", ratio, approximate / exact, approximate > exact
    )
    steps = min(100 * problem.steps, MAX_STEPS)
    closed = (_storage_cost(replace(little, steps=steps)) - exact) / (approximate - exact)
    measure = f"share of the gap closed by {steps} steps (above 0.5)"
    yield Finding("... because steps hide variation", measure, closed, closed > 0.5 and approximate > exact)
    exact, approximate = _storage_cost(big), _storage_cost(big, "brownian")
    yield Finding(
        f"Continuous time understates at B = {large:g}", ratio, approximate / exact, approximate < exact
    )
    # At zero margin the steady state is uniform. The cost is steep near empty, so the nodes crowd there.
    nodes, weights = gauss(8)
    roots = (nodes + 1) / 2
    steady = float(weights * roots @ [_storage_cost(_with(problem, large, large * r**2)) for r in roots])
    closed = (steady - exact) / (approximate - exact)
    measure = "share of the gap closed by a steady-state start (above 0.5)"
    yield Finding(
        "... because the battery starts empty", measure, closed, closed > 0.5 and approximate < exact
    )


def excess(
    problem: Problem,
    methods: Sequence[str] = ("brownian",),
    forecast: float | None = None,
    realised: float | None = None,
) -> dict[str, float]:
    """How much more each method's policy costs than the optimal one, in percent, by quadrature."""
    price = Pricer(problem)
    best = price(price.best(), forecast, realised=realised)
    return {
        method: 100 * (price(solve(problem, method), forecast, realised=realised) / best - 1)
        for method in methods
    }


def _policies(
    problem: Problem, deficits: Sequence[float], reading: str, runs: int, seed: int
) -> Iterator[Finding]:
    price = Pricer(problem)
    policies = [price.best(), solve(problem, "brownian"), three_sigma(problem)]
    days: list[dict[str, Any]] = [{reading: deficit} for deficit in deficits]
    best, approximate, rule = np.array([[price(policy, **day) for day in days] for policy in policies])
    slack = ROUNDING * rule.max()
    for statement, extra in (
        ("The 3-sigma rule costs most", rule - np.maximum(best, approximate)),
        ("The approximate policy costs more", approximate - best),
    ):
        yield Finding(
            statement, "its mean extra cost over D (negative at no D)", extra.mean(), extra.min() > -slack
        )
    least = math.inf
    for day in days:
        results = [simulate(problem, policy, runs=runs, seed=seed, **day) for policy in policies]
        least = min(least, *(np.min(each.cost.values - results[0].ideal_cost.values) for each in results))
    yield Finding("No policy beats the ideal", "least integration cost of any run", least, least > -slack)
    noise = np.random.default_rng(seed).standard_normal((runs, problem.steps)) * problem.step_sigmas
    paths = noise + np.resize(deficits, (runs, 1)) / problem.steps
    saved = np.max(
        ideal_cost(replace(problem, markets=problem.markets[:1]), paths) - ideal_cost(problem, paths)
    )
    yield Finding(
        "The ideal buys only a day ahead", "most that later markets save in any run", saved, saved < slack
    )


def _scaling(problem: Problem, factor: float = 4) -> Iterator[Finding]:
    """Scale the capacity with the variance within the interval alone, then with every forecast variance."""
    curve, within = problem.forecast, problem.within_sigma**2
    added = {
        m.lead_time: math.sqrt(curve.at(m.lead_time) ** 2 + (factor - 1) * within) for m in problem.markets
    }
    share = min(factor * within / min(added.values()) ** 2, 1)
    larger = _with(problem, factor * problem.storage.capacity)
    noisier = replace(larger, forecast=replace(curve, sigma=added, within_share=share))
    windier = replace(
        larger, forecast=replace(curve, sigma={t: s * factor**0.5 for t, s in curve.sigma.items()})
    )
    for method, model in (("brownian", "continuous"), ("exact", "discrete")):
        ratio = _storage_cost(noisier, method) / _storage_cost(problem, method)
        measure = f"cost ratio when both grow {factor:g} times"
        yield Finding(f"B / variance fixes the {model} cost", measure, ratio, abs(ratio - 1) < ROUNDING)
    for statement, other, method in (
        ("B / variance fixes the approximate margins", noisier, "brownian"),
        ("... also if all forecasts worsen", windier, "brownian"),
        ("B / variance fixes the optimal margins", noisier, "exact"),
    ):
        moves = np.nan_to_num([solve(each, method).margins for each in (other, problem)], neginf=0)
        move = np.max(np.abs(moves[0] - moves[1]) / problem.sigmas)
        yield Finding(statement, "largest move of a margin, in its market's sigma", move, move < 1e-5)


def audit(
    problem: Problem,
    capacities: Sequence[float] = (0.0001, 0.001, 0.01, 0.1),
    deficit: float = 0.4,
    deficits: Sequence[float] = (-0.4, 0, 0.4),
    reading: str = "realised",
    slight: float = 5,
    runs: int = 2000,
    seed: int = 0,
) -> list[Finding]:
    """`capacities` are a very small, a small, a large and a very large one. `slight` is in percent."""
    if len(capacities) != 4 or not problem.within_sigma:
        raise ValueError(f"the audit needs noise within the interval, and four capacities; got {capacities}")
    tiny, small, large, huge = capacities
    day: dict[str, Any] = {reading: deficit}
    extra = {size: excess(_with(problem, size), **day)["brownian"] for size in (tiny, small, huge)}
    measure = f"its extra cost in percent at D = {deficit:g}"
    findings = [
        *_approximation(problem, small, large),
        *_policies(_with(problem, small), deficits, reading, runs, seed),
    ]
    findings.insert(
        6,
        Finding(
            "... but only slightly", f"{measure} (below {slight:g})", extra[small], extra[small] < slight
        ),
    )
    for size in (tiny, huge):
        statement = f"The approximation does worse at B = {size:g}"
        findings.append(
            Finding(
                statement, f"{measure} (above that at {small:g})", extra[size], extra[size] > extra[small]
            )
        )
    return [*findings, *_scaling(_with(problem, small))]


def verdicts(problem: Problem, options: dict[str, Any]) -> dict[str, bool]:
    """The audit as one row of a sweep."""
    return {finding.statement: bool(finding.holds) for finding in audit(problem, **options)}


def other_curve(last_sigma: float, hours: float, setting: dict[str, Any]) -> Problem:
    """The paper's problem with a stand-in of another time constant, and another error at the last market."""
    curve = stand_in(setting["lead_times"], hours=hours)
    setting = {**setting, "curve": curve}
    return paper_problem(**setting, error_scale=last_sigma / curve[setting["lead_times"][-1]])
