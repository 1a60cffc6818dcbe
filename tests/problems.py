"""Problems for the tests to share."""

from dataclasses import replace

import numpy as np
from hypothesis import strategies as st

import rld
from rld import Market

PAPER = rld.paper_problem()
SMALL = rld.paper_problem(0.004, steps=6)
LOSSY = rld.Storage(
    0.004, retention=0.98, charge_efficiency=0.9, discharge_efficiency=0.8, initial_level=0.001
)
TIERED = [
    Market(24, 52, tiers=[(0.2, 55), (0.3, 65)]),
    Market(1, 45, "sell", [(0.02, 20)]),
    Market(0.25, 72, tiers=[(0.01, 200)]),
]
TWO_WAY = [
    Market(24, 52),
    Market(24, 48, "sell"),
    Market(3, 45, "sell"),
    Market(1, 60),
    Market(0.25, 30, "sell"),
    Market(0.25, 72),
]

WIDER = {
    "paper": SMALL,
    "losses": replace(SMALL, storage=LOSSY),
    "step limit": replace(SMALL, storage=rld.Storage(0.004, step_limit=0.0012)),
    "losses and limit": replace(SMALL, storage=replace(LOSSY, step_limit=0.0015)),
    "profiles": replace(SMALL, profile=np.linspace(-0.004, 0.004, 6), noise_profile=[1, 2, 3, 3, 2, 1]),
    "imbalance": replace(SMALL, storage=LOSSY, penalty=rld.Imbalance(300)),
    "loss of load": replace(SMALL, penalty=rld.LossOfLoadLimit(0.05, "interval")),
    "selling": replace(SMALL, markets=TWO_WAY),
    "tiers": replace(SMALL, markets=TIERED),
}


def noise(problem, runs, seed=0):
    return np.random.default_rng(seed).standard_normal((runs, problem.steps)) * problem.step_sigmas


def scaled(problem, factor):
    """The same problem in another unit of energy."""
    storage, forecast = problem.storage, problem.forecast
    limit = storage.step_limit and storage.step_limit * factor
    return replace(
        problem,
        markets=[
            replace(m, tiers=[(size * factor, price) for size, price in m.tiers]) for m in problem.markets
        ],
        forecast=replace(forecast, sigma={lead: sigma * factor for lead, sigma in forecast.sigma.items()}),
        storage=replace(
            storage,
            capacity=storage.capacity * factor,
            initial_level=storage.initial_level * factor,
            step_limit=limit,
        ),
        profile=problem.profile and problem.shape * factor,
    )


@st.composite
def storages(draw, ideal=False):
    capacity = draw(st.sampled_from([0, 0.0003, 0.002, 0.01, 0.04]))
    level = capacity * draw(st.sampled_from([0, 0.4, 1]))
    if ideal:
        return rld.Storage(capacity, initial_level=level)
    shares = [draw(st.sampled_from([1, 0.97, 0.7])) for _ in range(3)]
    return rld.Storage(capacity, *shares, level, draw(st.sampled_from([None, None, 0, 0.6 * capacity])))


@st.composite
def problems(draw, ideal=False):
    steps = draw(st.integers(1, 8))
    shape = np.array(draw(st.lists(st.integers(-3, 3), min_size=steps, max_size=steps))) * 2.0**-10 * steps
    varied = draw(st.booleans())
    return replace(
        PAPER,
        storage=draw(storages(ideal)),
        steps=steps,
        profile=(shape - shape.mean()) / 4 if varied else None,
        noise_profile=np.arange(steps) + 2.0 if varied else None,
    )
