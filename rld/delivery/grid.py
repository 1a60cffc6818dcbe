"""One step of the walk as a matrix, by collocation.

A function of the level is held by its values at Chebyshev nodes. Its mean after one step is an integral over
the push, split where charging turns to discharging, plus one atom for each wall or limit. A step limit puts
kinks into such functions, so the window is cut into panels there.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rld.checks import Array
from rld.curve import TAIL, gauss, lagrange, spread
from rld.delivery.walk import Walk, normal_loss

MAX_NODES, _MIXED_KINKS = 2000, 40


@dataclass(frozen=True, eq=False)
class Step:
    """Arrays by (value or derivative in the drift), margin and row. The last row is the starting level."""

    inside: Array  # the weights of the nodes, for moves that meet no wall and no limit
    down: Array  # the chance of meeting the near wall or the limit towards it: of a loss
    up: Array
    loss: Array


def _kinks(walk: Walk, width: float, drifts: Array) -> Array:
    """The walls, and the levels from which moves at the limit end exactly on one.

    A kink is as strong as those moves are likely. With losses, mixing the two directions gives ever more and
    weaker kinks, of which only the strongest are kept.
    """
    if walk.limit == math.inf or not walk.retention:
        return np.array([0, width])
    moves = walk.down * walk.limit, -walk.up * walk.limit
    chances = [normal_loss(walk.limit + sign * drifts, walk.sigmas)[1].max() for sign in (1, -1)]
    found, spare = {0: 0.0, 10**9: width}, _MIXED_KINKS
    queue = [(-chances[0], 1, 0.0, 0, False), (-chances[1], 1, width, 1, False)]
    while queue:
        weight, depth, kink, way, mixed = queue.pop(queue.index(min(queue)))
        level = (kink + moves[way] - walk.shift) / walk.retention
        key = round(1e9 * level / width) if 0 < level < width else 0
        if key not in found and -weight > 1e-12 and depth <= walk.steps and (spare or not mixed):
            found[key], spare = level, spare - mixed
            queue += [
                (weight * chances[turn], depth + 1, level, turn, mixed or turn != way) for turn in (0, 1)
            ]
    return np.sort(list(found.values()))


class Grid:
    """Nodes on the levels from 0 to `width`, enough for the drifts given by margin and step."""

    fineness = 1.0  # the tests raise this, to see that nothing changes

    def __init__(self, walk: Walk, width: float, drifts: Array) -> None:
        self.walk, stride, drift = walk, walk.down * walk.limit, float(np.abs(drifts).max())
        if 0 < stride < width:  # a cut-off window may as well end on a kink
            width = min(math.ceil(width / stride) * stride, walk.capacity)
        self.width, kinks = width, _kinks(walk, width, drifts)
        gaps, pull = np.diff(kinks), (max(walk.up, walk.down) * drift + walk.shift) / walk.finest
        # All panels get the nodes of the widest, so it can pay to cut wide ones up.
        widest = min(gaps * (1 + 1e-6), key=lambda gap: np.ceil(gaps / gap).sum() * self._order(gap, pull))
        pieces = [
            np.linspace(*ends, math.ceil((ends[1] - ends[0]) / widest) + 1)[1:] for ends in pairwise(kinks)
        ]
        self.breaks, self.order = np.concatenate([[0], *pieces]), self._order(widest, pull)
        self.size: int = self.order * (len(self.breaks) - 1)
        tail = TAIL * float(walk.sigmas.max())
        least, most = np.clip([drifts.min() - tail, drifts.max() + tail], -walk.limit, walk.limit)
        sides = [(least, min(most, 0), walk.down), (max(least, 0), most, walk.up)]
        self._sides = [
            side
            for side in ([(least, most, walk.up)] if walk.up == walk.down else sides)
            if side[1] > side[0]
        ]
        self._counts = [self._count(high - low, gain) for low, high, gain in self._sides]
        self._terms: list[tuple[Array, Array, tuple[Any, ...]]] | None = None

    def _order(self, width: float, pull: float) -> int:
        """Nodes for one panel.

        Near a wall, functions change over one step's noise. After k steps they have features k drifts away
        and sqrt(k) deviations wide, which is how Chebyshev nodes thin out. Errors add up over the steps, so
        long intervals get more.
        """
        size = width / self.walk.finest
        needed = min(3.5 * math.sqrt(size) + 2 * size, 6.7 * math.sqrt(size * (1.5 + pull)))
        return math.ceil(self.fineness * (4 + needed) * (1.2 if self.walk.steps > 100 else 1))

    def _count(self, pushes: float, gain: float) -> int:
        """Quadrature points for one panel and side: enough for the Gaussian and for the function."""
        length = min(pushes * gain, float(np.diff(self.breaks).max()))
        noise = length / (gain * float(self.walk.sigmas.min()))
        needed: float = (
            4 + 2.5 * noise**0.5 + 1.4 * noise + min(self.order / 2, length / self.walk.finest - noise / 2)
        )
        return math.ceil(self.fineness * needed)

    @property
    def work(self) -> int:
        """About how many products one step takes for one margin."""
        return self.size * (self.size + sum(self._counts) * (self.order + 100))

    def _prepare(self) -> list[tuple[Array, Array, tuple[Any, ...]]]:
        """All that does not depend on the margin. It waits until the size has been accepted."""
        walk, breaks, terms = self.walk, self.breaks, []
        angles = (np.arange(self.order) + 0.5) * np.pi / self.order
        nodes, shares = -np.cos(angles), np.sin(angles) * (-1.0) ** np.arange(self.order)
        levels = spread(breaks[:-1], breaks[1:], nodes).ravel()
        levels = np.append(walk.retention * levels + walk.shift, walk.start)

        def basis(points: Array, panels: NDArray[np.intp]) -> Array:
            start, end = breaks[panels, None], breaks[panels + 1, None]
            return lagrange((points - start) / (end - start) * 2 - 1, nodes, shares)

        for (low, high, gain), count in zip(self._sides, self._counts, strict=True):
            starts = np.maximum(levels[:, None] + low * gain, breaks[:-1])
            ends = np.minimum(levels[:, None] + high * gain, breaks[1:])
            rows, panels = where = np.nonzero(ends > starts)
            points, weights = gauss(count)
            points = spread(starts[where], ends[where], points)
            weighted = basis(points, panels)
            weighted *= np.outer((ends - starts)[where] / (2 * gain), weights)[..., None]
            whole = len(breaks) == 2 and len(rows) == len(levels)  # slicing is faster than picking
            terms.append(
                ((points - levels[rows, None]) / gain, weighted, (slice(None), 0) if whole else where)
            )
        self._cover = np.minimum(levels / walk.down, walk.limit)
        targets = np.clip(
            [levels - walk.down * walk.limit, levels + walk.up * walk.limit], 0, self.width
        ).ravel()
        panels = np.searchsorted(breaks[1:-1], targets)
        landings = np.zeros((len(targets), len(breaks) - 1, self.order))
        landings[np.arange(len(targets)), panels] = basis(targets[:, None], panels)[:, 0]
        self.down_landing, self.up_landing = landings.reshape(2, len(levels), self.size)
        return terms

    def step(self, drifts: Array, sigma: float, derivatives: bool = False) -> Step:
        if self._terms is None:
            self._terms = self._prepare()
        parts, rows = 1 + derivatives, self.size + 1
        inside: Array = np.zeros((rows, len(self.breaks) - 1, parts, len(drifts), self.order))
        for pushes, weighted, where in self._terms:
            scores = pushes[:, None] / sigma - drifts[:, None] / sigma
            density = np.empty((len(pushes), parts, *scores.shape[1:]))
            exponent = np.maximum(scores * scores * -0.5, -70)  # denormal numbers would slow the products
            np.exp(exponent - math.log(sigma * math.sqrt(2 * math.pi)), out=density[:, 0])
            if derivatives:
                np.multiply(density[:, 0], scores / sigma, out=density[:, 1])
            products = density.reshape(len(pushes), parts * len(drifts), pushes.shape[1]) @ weighted
            inside[where] += products.reshape(len(pushes), parts, len(drifts), self.order)
        inside = inside.transpose(2, 3, 0, 1, 4).reshape(parts, len(drifts), rows, self.size)
        loss, chance, edge = normal_loss(drifts[:, None] + self._cover, sigma)
        down = np.array([chance, -edge][:parts])
        # Taking the rest as the last atom makes rows sum to one, so errors cannot build up over the steps.
        up = np.array([1.0, 0.0][:parts])[:, None, None] - down - inside @ np.ones(self.size)
        return Step(inside, down, up, np.array([loss, -chance][:parts]))
