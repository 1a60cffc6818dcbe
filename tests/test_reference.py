"""Numbers from elsewhere: a separate slow implementation, a published table, a textbook and identities."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import rld
from rld.policy import problem_from

CASES = json.loads(Path(__file__).with_name("cases.json").read_text())


def methods(case):
    problem = problem_from(case["problem"])
    recombines = problem.storage.ideal and not isinstance(problem.penalty, rld.LossOfLoadLimit)
    named = case.get("method", "exact")
    return [named, "lattice"] if named == "exact" and recombines else [named]


def cases(kind):
    each = [pytest.param(c, m, id=f"{c['name']}, {m}") for c in CASES[kind] for m in methods(c)]
    return pytest.mark.parametrize(("case", "method"), each)


@cases("delivery")
def test_delivery_cases(case, method):
    problem = problem_from(case["problem"])
    cost, price = rld.delivery_cost(problem, case["margin"], method), problem.penalty.price
    assert abs(cost.value - case["value"]) <= 1e-8 * (case["value"] + price * problem.within_sigma)
    assert abs(cost.slope - case["slope"]) <= 1e-7 * price
    risk = rld.delivery_risk(problem, case["margin"])
    for name in ("shortfall", "spill"):
        assert abs(getattr(risk, name) - case[name]) <= 1e-8 * (case[name] + problem.within_sigma)
    for name in ("shortfall_steps", "any_shortfall"):
        assert getattr(risk, name) == pytest.approx(case[name], rel=1e-8, abs=1e-8)


@cases("dispatch")
def test_dispatch_cases(case, method):
    problem = problem_from(case["problem"])
    policy = rld.solve(problem, method)
    assert policy.margins == pytest.approx(case["margins"], abs=1e-6 * problem.sigmas[0])
    cost = rld.expected_cost(problem, policy, forecast=case["forecast"])
    assert cost == pytest.approx(case["expected_cost"], rel=1e-7)


def test_paper_problem_is_the_reference_setting():
    ours, theirs = rld.paper_problem(), problem_from(CASES["dispatch"][2]["problem"])
    assert replace(ours, forecast=theirs.forecast) == theirs
    assert ours.sigmas == pytest.approx(theirs.sigmas, rel=1e-14)
    assert "stand-in" in ours.forecast.label
    measured = rld.ForecastError({24: 300, 0.25: 20}, 0.5, "measured")
    assert rld.paper_problem(curve=measured).forecast == measured


def newsvendor(prices, sigmas, lost_load):
    leads = range(len(prices), 0, -1)
    markets = [rld.Market(lead, price) for lead, price in zip(leads, prices, strict=True)]
    forecast = rld.ForecastError(dict(zip(leads, sigmas, strict=True)))
    return rld.Problem(markets, forecast, rld.Storage(0), rld.LostLoad(lost_load), steps=1)


def test_wang_atasu_kurtulus(shared):
    table = np.genfromtxt(shared / "reference" / "FNV-aMMFE.txt", names=True)
    assert len(table) == 540
    for row in table:
        sigmas = [row["stdev"] * math.sqrt(1 - row[f"t{i}"]) for i in (1, 2, 3)]
        problem = newsvendor([row["c1"], row["c2"], row["c3"]], sigmas, row["r"])
        policy = rld.solve(problem)
        assert policy.margins == pytest.approx([row["b1"], row["b2"], row["b3"]], abs=3e-4)
        cost = rld.expected_cost(problem, policy, forecast=row["mu"])
        assert cost == pytest.approx(row["r"] * row["mu"] - row["V_M"], abs=5e-4)


def test_snyder_and_shen():
    """Examples 4.3 and 6.1 of Fundamentals of Supply Chain Theory."""
    assert rld.solve(newsvendor([0.18], [8], 0.88)).order(0, 50) == pytest.approx(56.603955927, abs=1e-8)
    serial = rld.solve(newsvendor([37.12, 39.12, 41.12], [2, math.sqrt(2), 1], 44.12))
    assert serial.margins == pytest.approx([-2.71, -2.02, -1.49], abs=0.005)


def unit_steps(capacity, steps):
    forecast = rld.ForecastError({1: math.sqrt(steps)}, within_share=1)
    return rld.Problem([rld.Market(1, 0.1)], forecast, rld.Storage(capacity), rld.LostLoad(1), steps)


def positive_part(mean, sigma):
    return sigma * norm.pdf(mean / sigma) + mean * norm.cdf(mean / sigma)


@pytest.mark.parametrize(("method", "steps"), [("exact", 60), ("lattice", 60), ("exact", 2000)])
def test_spitzer_identity_for_unlimited_storage(method, steps):
    drifts, runs = np.array([-9, -3, -1, -0.3, -0.05, 0, 0.05, 0.3, 1, 3])[:, None], np.arange(1, steps + 1)
    cost = rld.delivery_cost(unit_steps(1e12, steps), steps * drifts[:, 0], method)
    value = (positive_part(-drifts * runs, np.sqrt(runs)) / runs).sum(axis=1)
    assert cost.value == pytest.approx(value, rel=1e-9, abs=1e-9)
    assert cost.slope == pytest.approx(-norm.cdf(-drifts * np.sqrt(runs)).mean(axis=1), abs=1e-9)
    if steps == 60:
        assert cost.value[5] == pytest.approx(5.623505922, abs=1e-9)


@pytest.mark.parametrize("method", ["exact", "lattice"])
@pytest.mark.parametrize("capacity", [0, 1e-13])
def test_no_storage_is_the_normal_loss_function(method, capacity):
    drifts = np.linspace(-9, 9, 19)
    cost = rld.delivery_cost(unit_steps(capacity, 60), 60 * drifts, method)
    assert cost.value == pytest.approx(60 * positive_part(-drifts, 1), abs=1e-10)
