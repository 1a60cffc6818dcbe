"""The thresholds: optimal, independent of units, and right in the limits."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import LOSSY, PAPER, SMALL, TIERED, WIDER, noise, scaled
from scipy.stats import norm, qmc

import rld
from benchmarks.baselines import tree_program
from rld import Market
from rld.delivery.brownian import h_slope
from rld.delivery.storage import settle
from rld.evaluation.expectation import Pricer

CHARGED = [name for name in WIDER if name != "loss of load"]


@pytest.mark.parametrize("name", CHARGED)
def test_moving_any_margin_raises_the_cost(name):
    problem = WIDER[name]
    best, price = rld.solve(problem), Pricer(problem)
    for market, sigma in enumerate(problem.sigmas):
        for tier, margin in enumerate(best.offer_margins(market)):
            if math.isinf(margin):
                continue
            # A margin of the first hour matters only to forecasts that put the order in its tier.
            where = problem.markets[market]
            forecast = where.sign * [0.1, 0.25, 0.4][tier] - margin if where.lead_time == 24 else 0.4
            least = price(best, forecast)
            for shift in (-0.02, 0.02):
                rows = [list(best.offer_margins(index)) for index in range(len(problem.markets))]
                rows[market][tier] += shift * sigma
                moved = rld.Policy(problem, [row[0] for row in rows], tier_margins=[row[1:] for row in rows])
                assert price(moved, forecast) > least + 1e-9


def test_brownian_margins_satisfy_the_printed_threshold_equation():
    """A unit more is worth the price of the first later market that would buy it, or else the lost load."""
    margins, scale = rld.solve(PAPER, "brownian").margins, PAPER.within_sigma**2 / 0.002
    points = np.array([qmc.Sobol(3, seed=seed).random_base2(15) for seed in range(16)])
    news = norm.ppf(points.clip(1e-12)) * PAPER.news
    for market, price in enumerate([52, 60, 72]):
        position = margins[market] - np.cumsum(news[..., market:], axis=2)
        worth = -1000 * h_slope(position[..., -1] / scale)
        for later in range(2, market, -1):
            worth = np.where(
                position[..., later - market - 1] <= margins[later], PAPER.markets[later].price, worth
            )
        means = worth.mean(axis=1)
        assert abs(means.mean() - price) < 4 * means.std() / 15**0.5 + 1e-4 < 0.01


def test_tiers_and_selling_against_a_scenario_tree():
    forecast = rld.ForecastError({24: 0.15, 1: 0.06, 0.25: 0.03}, within_share=0)
    problem = replace(
        SMALL, markets=TIERED, forecast=forecast, steps=2, profile=[-0.003, 0.003], penalty=rld.LostLoad(300)
    )
    policy = rld.solve(problem)
    assert policy.margins[0] > policy.tier_margins[0][0] > policy.tier_margins[0][1]
    cost = rld.expected_cost(problem, policy, 0.3)
    (coarse, _), (fine, orders) = (tree_program(problem, 0.3, [n] * 3) for n in (8, 20))
    assert coarse < fine < cost  # averaging within slices can only lower a convex cost
    assert cost - fine < min(0.4 * (cost - coarse), 2e-3 * cost)
    assert orders[0] == pytest.approx(0.2)
    assert orders.sum() == pytest.approx(policy.order(0, 0.3), abs=0.01)


@given(st.sampled_from(sorted(WIDER)), st.sampled_from([1e-9, 0.3, 1e4, 1e12]))
def test_units_do_not_matter(name, factor):
    problem, other = WIDER[name], scaled(WIDER[name], factor)
    policy, same = rld.solve(problem), rld.solve(other)
    assert np.divide(same.margins, factor) == pytest.approx(policy.margins, abs=1e-9)
    assert rld.expected_cost(other, same, 0.4 * factor) / factor == pytest.approx(
        rld.expected_cost(problem, policy, 0.4), rel=1e-9
    )


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_currency_does_not_matter(factor):
    problem = rld.paper_problem(prices=np.array([52, 60, 72]) * factor, lost_load=1000 * factor)
    assert rld.solve(problem).margins == pytest.approx(rld.solve(PAPER).margins, abs=1e-10)


@pytest.mark.parametrize("name", WIDER)
def test_sampled_margins_agree_within_their_errors(name):
    exact, sampled = rld.solve(WIDER[name]), rld.solve(WIDER[name], "monte-carlo", seed=3)
    for ours, theirs, error in zip(sampled.margins, exact.margins, sampled.standard_errors, strict=True):
        assert ours == pytest.approx(theirs, abs=4 * error)
        assert error < 0.03 * SMALL.sigmas[-1]


def test_own_paths_give_the_optimum_for_those_paths():
    problem = replace(
        rld.paper_problem(lead_times=[0.25], prices=[72], steps=6, within_share=1), storage=LOSSY
    )
    paths = np.random.default_rng(2).standard_t(3, (300, 6)).cumsum(axis=1) * 1e-3
    margins = np.linspace(0, 0.1, 2001)
    costs = 72 * (0.4 + margins) + rld.delivery_cost(problem, margins, "monte-carlo", paths=paths).value
    policy = rld.solve(problem, "monte-carlo", paths=paths)
    assert policy.margins[0] == pytest.approx(margins[costs.argmin()], abs=1e-4)
    assert rld.expected_cost(problem, policy, 0.4, paths=paths) == pytest.approx(costs.min(), abs=1e-5)
    assert rld.simulate(problem, policy, 0.4, paths=paths).cost.mean == pytest.approx(costs.min(), abs=1e-5)


@pytest.mark.parametrize("probability", [0.3, 0.01, 1e-6])
@pytest.mark.parametrize("capacity", [0, 0.01])
def test_with_an_empty_start_the_first_step_sets_the_limit_per_step(probability, capacity):
    problem = replace(rld.paper_problem(capacity), penalty=rld.LossOfLoadLimit(probability, "step"))
    sigma = math.hypot(60 * problem.step_sigmas[0], problem.news[-1])
    assert rld.solve(problem).margins[-1] == pytest.approx(sigma * norm.isf(probability), abs=1e-8)


@pytest.mark.parametrize("per", ["step", "interval"])
@pytest.mark.parametrize("share", [0, 0.5])
def test_the_loss_of_load_limit_is_just_met(per, share):
    forecast = replace(SMALL.forecast, within_share=share)
    problem = replace(
        WIDER["profiles"], storage=LOSSY, forecast=forecast, penalty=rld.LossOfLoadLimit(0.1, per)
    )
    mean = rld.solve(problem).margins[-1] + problem.news[-1] * np.random.default_rng(5).standard_normal(
        200_000
    )
    short = settle(LOSSY, mean / 6 - (problem.shape + noise(problem, 200_000)).T, record=True).shortfalls > 0
    share = short.mean(axis=1).max() if per == "step" else short.any(axis=0).mean()
    assert share == pytest.approx(0.1, abs=4 * math.sqrt(0.09 / 200_000))


def test_the_papers_limit_per_step_does_not_protect_the_interval():
    problem = replace(PAPER, penalty=rld.LossOfLoadLimit(0.01 ** (1 / 60), "step"))
    assert rld.delivery_risk(problem, rld.solve(problem).margins[-1]).any_shortfall > 0.999


@pytest.mark.parametrize(
    ("markets", "unused"),
    [
        ([Market(24, 70), Market(1, 60)], {0: -math.inf}),
        ([Market(24, 60), Market(1, 60)], {0: -math.inf}),
        ([Market(24, 52), Market(1, 1000)], {1: -math.inf}),
        ([Market(24, 52), Market(3, 20, "sell"), Market(1, 30, "sell")], {1: math.inf}),
        ([Market(24, 52), Market(1, 0, "sell")], {1: math.inf}),
    ],
)
def test_a_market_never_worth_using_has_an_infinite_margin(markets, unused):
    problem = replace(SMALL, markets=markets, forecast=rld.ForecastError({24: 0.1, 3: 0.03, 1: 0.01}))
    policy = rld.solve(problem)
    assert {index: m for index, m in enumerate(policy.margins) if math.isinf(m)} == unused
    assert [policy.order(index, 0.4, 0.1) for index in unused] == [0]
    result = rld.simulate(problem, policy, 0.4, runs=20_000).cost
    assert rld.expected_cost(problem, policy, 0.4) == pytest.approx(
        result.mean, abs=4 * result.standard_error
    )


def test_a_limited_bargain_is_always_taken_whole():
    problem = replace(
        SMALL, markets=[Market(24, 40, tiers=[(0.1, 52)]), Market(1, 45, "sell"), Market(1, 60)]
    )
    policy = rld.solve(problem)
    assert policy.margins[0] == math.inf
    assert policy.order(0, -5) == 0.1
    cost = rld.simulate(problem, policy, -5, runs=50_000).cost
    assert rld.expected_cost(problem, policy, -5) == pytest.approx(cost.mean, abs=4 * cost.standard_error)


@pytest.mark.parametrize("method", ["exact", "lattice", "monte-carlo", "brownian", "corrected-brownian"])
def test_no_error_at_all(method):
    problem = rld.paper_problem(error_scale=0)
    policy = rld.solve(problem, method, runs=50)
    assert policy.margins == pytest.approx([0, 0, 0], abs=1e-12)
    assert rld.expected_cost(problem, policy, 0.4) == pytest.approx(52 * 0.4, rel=1e-10)
    assert rld.simulate(problem, policy, realised=0.4).cost.mean == pytest.approx(52 * 0.4, rel=1e-10)


def test_a_known_ramp_needs_what_the_battery_cannot_shift():
    problem = replace(rld.paper_problem(0.001, error_scale=0, steps=2), profile=[-0.004, 0.004])
    assert rld.solve(problem).margins == pytest.approx([0.006] * 3, abs=1e-12)


def test_no_news_between_two_markets_leaves_the_dearer_idle():
    both = rld.paper_problem(curve={24: 0.1, 1: 0.1, 0.25: 0.01})
    one = replace(both, markets=both.markets[::2])
    assert rld.solve(both).margins[::2] == pytest.approx(rld.solve(one).margins, abs=1e-9)
    assert rld.simulate(both, rld.solve(both), 0.4).purchases[1].mean == 0


@pytest.mark.parametrize(("share", "steps"), [(0, 60), (0, 1), (0.3, 1), (1, 1), (1e-20, 60)])
def test_one_step_or_no_noise_is_a_newsvendor(share, steps):
    problem = rld.paper_problem(lead_times=[1], prices=[60], within_share=share, steps=steps)
    policy, sigma = rld.solve(problem), problem.sigmas[0]
    assert policy.margins[0] == pytest.approx(sigma * norm.isf(0.06), abs=1e-9)
    assert rld.expected_cost(problem, policy, 0.4) == pytest.approx(
        24 + 1000 * sigma * norm.pdf(norm.isf(0.06)), rel=1e-9
    )


def test_without_a_common_shock_the_last_margin_is_on_the_delivery_slope():
    problem = rld.paper_problem(within_share=1)
    assert rld.delivery_cost(problem, rld.solve(problem).margins[-1]).slope == pytest.approx(-72, abs=1e-6)


def test_a_huge_battery_adds_only_its_charge():
    large, huge = (rld.solve(rld.paper_problem(capacity)).margins for capacity in (0.1, 1e30))
    assert huge == pytest.approx(large, abs=1e-9)
    full = rld.solve(replace(SMALL, storage=rld.Storage(1e3, initial_level=50)))
    single = rld.solve(rld.paper_problem(0, steps=1))
    assert np.add(full.margins, 50) == pytest.approx(single.margins, abs=1e-8)


def test_scales_a_millionfold_apart():
    """The second market then knows the deficit, so the first is a newsvendor against its price."""
    problem = rld.paper_problem(1e-9, lead_times=[24, 1], prices=[52, 60], curve={24: 1, 1: 1e-9})
    first, second = rld.solve(problem).margins
    assert first == pytest.approx(norm.isf(52 / 60), abs=1e-7)
    assert second == pytest.approx(
        rld.solve(replace(problem, markets=problem.markets[1:])).margins[0], rel=1e-7
    )


def test_thirty_markets_cost_what_a_simulation_says():
    problem = rld.paper_problem(
        lead_times=np.geomspace(24, 0.25, 30), prices=np.linspace(52, 72, 30), steps=6
    )
    policy = rld.solve(problem)
    result = rld.simulate(problem, policy, 0.4, runs=100_000).cost
    cost = rld.expected_cost(problem, policy, 0.4)
    assert cost == pytest.approx(result.mean, abs=4 * result.standard_error)
    slope = (rld.expected_cost(problem, policy, 0.41) - cost) / 0.01
    assert slope == pytest.approx(52, abs=1e-6)


@pytest.mark.parametrize("penalty", [SMALL.penalty, rld.LossOfLoadLimit(0.1)])
def test_tiers_at_one_price_act_as_one(penalty):
    plain = [Market(24, 52, tiers=[(0.2, 55)]), Market(1, 40, "sell"), Market(0.25, 72)]
    split = [
        Market(24, 52, tiers=[(0.1, 52), (0.2, 55)]),
        Market(1, 40, "sell", [(0.1, 40)]),
        Market(0.25, 72, tiers=[(0.1, 72)]),
    ]
    one, other = (rld.solve(replace(SMALL, markets=markets, penalty=penalty)) for markets in (plain, split))
    for market in range(3):
        forecasts = np.linspace(-1, 1, 41)
        assert other.order(market, forecasts) == pytest.approx(one.order(market, forecasts), abs=1e-10)


def test_a_two_way_market_without_a_spread_solves_in_either_order():
    both = [Market(24, 52, "sell"), Market(24, 52)]
    first, second = (rld.solve(replace(SMALL, markets=[*pair, Market(1, 60)])) for pair in (both, both[::-1]))
    assert first.margins == pytest.approx(second.margins, abs=1e-9)
    assert first.margins[0] == pytest.approx(first.margins[1], abs=1e-9)


def test_rounding_is_no_loss_of_load():
    problem = rld.paper_problem(penalty="loss-of-load", curve={24: 0.15, 1: 0.02, 0.25: 0}, steps=12)
    problem = replace(problem, profile=np.linspace(-0.01, 0.01, 12))
    assert rld.simulate(problem, rld.solve(problem), 0.4).loss_of_load.mean == 0
