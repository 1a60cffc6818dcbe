"""Many problems in, one tidy table out."""

import inspect
import itertools
import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from functools import partial
from typing import Any

import pandas as pd
from tqdm import tqdm

from rld import checks
from rld.delivery import METHODS
from rld.evaluation.expectation import expected_cost
from rld.evaluation.simulation import simulate
from rld.markets import solve
from rld.paper import paper_problem
from rld.policy import three_sigma
from rld.problem import Problem

MAX_POINTS = 1_000_000
Row = dict[str, Any]


def assess(
    problem: Problem,
    method: str = "exact",
    forecast: float | None = None,
    realised: float | None = None,
    runs: int = 0,
    seed: int = 0,
) -> Row:
    """The margins of a method or of "three-sigma"; given D, their cost, simulated if there are `runs`."""
    checks.choice("method", method, [*METHODS, "three-sigma"])
    policy = three_sigma(problem) if method == "three-sigma" else solve(problem, method, seed=seed)
    row = {f"margin_{index}": margin for index, margin in enumerate(policy.margins)}
    row |= {
        f"margin_{index}_standard_error": error for index, error in enumerate(policy.standard_errors or ())
    }
    if runs:
        result = simulate(problem, policy, forecast, realised=realised, runs=runs, seed=seed)
        for name in ("cost", "ideal_cost", "integration_cost", "unserved_energy", "loss_of_load"):
            sample = getattr(result, name)
            row |= {name: sample.mean, f"{name}_standard_error": sample.standard_error}
    elif forecast is not None or realised is not None:
        row["expected_cost"] = expected_cost(problem, policy, forecast, realised=realised)
    return row


def _takes(function: Callable[..., Any], name: str) -> bool:
    each = inspect.signature(function).parameters.values()
    return any(p.name == name or p.kind is p.VAR_KEYWORD for p in each)


def _failure(error: BaseException) -> Row:
    return {"error": f"{type(error).__name__}: {error}"}


def _point(build: Callable[..., Problem], measure: Callable[..., Row], values: Row) -> Row:
    try:
        given = values.pop("problem", None)
        problem = given or build(**{name: v for name, v in values.items() if _takes(build, name)})
        return {
            **measure(problem, **{name: v for name, v in values.items() if _takes(measure, name)}),
            "error": "",
        }
    except Exception as error:
        return _failure(error)


def _finished(
    task: Callable[[Row], Row], jobs: list[Row], executor: Executor | None
) -> Iterator[tuple[int, Row]]:
    if executor is None:
        yield from enumerate(map(task, jobs))
        return
    futures = {}
    try:
        for index, job in enumerate(jobs):
            try:
                futures[executor.submit(task, job)] = index
            except RuntimeError as error:  # a pool that has lost a worker takes no more
                yield index, _failure(error)
        for future in as_completed(futures):
            try:
                yield futures[future], future.result()
            except Exception as error:
                yield futures[future], _failure(error)
    finally:
        for future in futures:
            future.cancel()


def sweep(
    grid: Mapping[str, Iterable[Any]] | Iterable[Problem],
    *,
    build: Callable[..., Problem] = paper_problem,
    measure: Callable[..., Row] = assess,
    executor: Executor | None = None,
    progress: bool = True,
    strict: bool = False,
    **settings: Any,
) -> pd.DataFrame:
    """One row for each problem in a list, or for each combination of the values in a mapping.

    A point's values and the fixed `settings` go by name to `build`, which makes the problem, and to
    `measure(problem, ...)`, which returns the row's numbers. A point that fails gets its message in the
    column "error" and is logged; with `strict`, it stops the sweep. The table is the same on any executor.
    """
    if isinstance(grid, Mapping):
        axes = {name: checks.listed(f"the values of {name}", values) for name, values in grid.items()}
    else:
        axes = {"problem": checks.listed("grid", grid)}
    for problem in axes.get("problem", ()):
        checks.instance("each entry of grid", problem, Problem)
    if empty := [name for name, values in axes.items() if not values]:
        raise ValueError(f"the sweep has no points: give at least one {empty[0]}")
    checks.count("the number of points", math.prod(map(len, axes.values())), 1, MAX_POINTS)
    users: list[Callable[..., Any]] = [measure] if "problem" in axes else [build, measure]
    for name in [*axes, *settings]:
        if name in axes and name in settings:
            raise ValueError(f"{name} is both in the grid and a fixed setting")
        if name != "problem" and not any(_takes(user, name) for user in users):
            known = [
                each for user in users for each in inspect.signature(user).parameters if each != "problem"
            ]
            raise ValueError(f"nothing in the sweep takes {name!r}; choose from {', '.join(known)}")
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    finished = _finished(partial(_point, build, measure), [settings | point for point in points], executor)
    rows: list[Row] = [{} for _ in points]
    for index, row in tqdm(finished, total=len(points), disable=not progress, unit="point"):
        if strict and row["error"]:
            raise ValueError(f"the sweep failed at {points[index]}: {row['error']}")
        rows[index] = points[index] | row
    table = pd.DataFrame(rows)
    table["error"] = table.pop("error")
    if failed := [row["error"] for row in rows if row["error"]]:
        message = "%d of %d points failed; see the column 'error'. The first: %s"
        logging.getLogger(__name__).warning(message, len(failed), len(rows), failed[0])
    return table
