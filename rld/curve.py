"""Functions of one variable, as polynomials on panels and constants beyond them.

Slopes of costs and distribution functions both have this form. Panels end at kinks and jumps and adapt to the
function's own scales, so forecast errors that differ a millionfold cost no accuracy.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq
from scipy.special import ndtr, roots_legendre

from rld.checks import Array

ORDER = 24
NODES = -np.cos(np.linspace(0, np.pi, ORDER))  # with both ends, so no monotone step can hide between panels
TAIL = 8.0  # a Gaussian has 6e-16 of its mass beyond this many deviations
_WEIGHTS = (-1.0) ** np.arange(ORDER) * np.r_[0.5, np.ones(ORDER - 2), 0.5]
_LAST_COEFFICIENTS = np.linalg.inv(chebvander(NODES, ORDER - 1))[-3:].T
_MAX_PANELS = 20_000


@cache
def gauss(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [-1, 1]."""
    nodes, weights = roots_legendre(count)
    return nodes, weights


def spread(low: Array, high: Array, nodes: Array) -> Array:
    """Nodes on [-1, 1], moved to each of the intervals."""
    return np.asarray(low[..., None] + (high - low)[..., None] * ((nodes + 1) / 2))


def lagrange(points: Array, nodes: Array, weights: Array) -> Array:
    """Each node's share in the interpolant at each point, by the barycentric formula."""
    shares = points[..., None] - nodes
    shares += 1e-100  # a point on a node gives that node all the weight
    np.divide(weights, shares, out=shares)
    shares *= 1 / (shares @ np.ones(len(nodes)))[..., None]
    return shares


@dataclass(frozen=True, eq=False)
class Curve:
    """Row i of `values` holds the function at the nodes between `breaks[i]` and `breaks[i + 1]`."""

    breaks: Array
    values: Array
    low: float  # the value left of all panels
    high: float  # and right of them

    @classmethod
    def step(cls, at: float, low: float, high: float) -> "Curve":
        return cls(np.array([at]), np.empty((0, ORDER)), low, high)

    @classmethod
    def constant(cls, value: float) -> "Curve":
        return cls(np.empty(0), np.empty((0, ORDER)), value, value)

    def on(self, edges: Array, nodes: Array) -> Array:
        """The values at nodes spread over cells, none of which has a break inside."""
        panels = np.searchsorted(self.breaks, edges[:-1], side="right") - 1
        inside = (panels >= 0) & (panels < len(self.values))
        result = np.repeat(np.where(panels < 0, self.low, self.high)[:, None], len(nodes), axis=1).astype(
            float
        )
        panels = panels[inside]
        start, half = self.breaks[panels], (self.breaks[panels + 1] - self.breaks[panels]) / 2
        points = spread(
            (edges[:-1][inside] - start) / half - 1, (edges[1:][inside] - start) / half - 1, nodes
        )
        result[inside] = (lagrange(points, NODES, _WEIGHTS) @ self.values[panels][..., None])[..., 0]
        return result

    def shifted(self, distance: float) -> "Curve":
        """The curve moved to the right."""
        if math.isinf(distance):
            return Curve.constant(self.low if distance > 0 else self.high)
        breaks = self.breaks + distance
        kept = np.diff(breaks) > 0  # rounding can close a narrow panel
        return Curve(np.unique(breaks), self.values[kept], self.low, self.high)

    def then(self, at: float, other: "Curve") -> "Curve":
        """This curve left of a point, and the other from there on."""
        if math.isinf(at):
            return self if at > 0 else other
        left, right = (
            np.append(self.breaks[self.breaks < at], at),
            np.append(at, other.breaks[other.breaks > at]),
        )
        values = np.empty((len(left) + len(right) - 2, ORDER))
        whole = len(left) - 2, len(right) - 2  # only the two panels that meet are cut
        if whole[0] >= 0:
            values[: whole[0]], values[whole[0]] = self.values[: whole[0]], self.on(left[-2:], NODES)
        if whole[1] >= 0:
            values[len(left) - 1] = other.on(right[:2], NODES)
            values[len(left) :] = other.values[len(other.values) - whole[1] :]
        return Curve(np.append(left, right[1:]), values, self.low, other.high)

    def crossing(self, level: float) -> float:
        """The first point at which the curve reaches a level from below."""
        level -= 1e-14 * abs(level)  # a flat stretch at the level has reached it, whatever the rounding
        if self.low >= level or self.high < level:
            return -math.inf if self.low >= level else math.inf
        reached = np.flatnonzero(self.values >= level)
        if not reached.size:
            return float(self.breaks[-1])
        panel, node = divmod(int(reached[0]), ORDER)
        if not node:
            return float(self.breaks[panel])
        excess = self.values[panel] - level

        def gap(point: float) -> float:
            shares = _WEIGHTS / (point - NODES + 1e-100)
            return float(shares @ excess / shares.sum())

        point = brentq(gap, NODES[node - 1], NODES[node], xtol=1e-15) if excess[node] else NODES[node]
        return float(self.breaks[panel] + (point + 1) / 2 * (self.breaks[panel + 1] - self.breaks[panel]))

    def integral(self, start: float, end: float, times: "Curve | None" = None) -> float:
        """The integral of the curve, or of its product with another, over a finite range."""
        times = times or Curve.constant(1.0)
        edges = np.unique(np.clip(np.concatenate([[start, end], self.breaks, times.breaks]), start, end))
        nodes, weights = gauss(ORDER)
        return float((self.on(edges, nodes) * times.on(edges, nodes)) @ weights @ np.diff(edges) / 2)

    def smoothed(self, sigma: float, tolerance: float) -> "Curve":
        """The mean of the curve under a Gaussian shift."""
        if not self.breaks.size or sigma <= 1e-12 * np.abs(self.breaks).max():
            return self
        first, last = self.breaks[0] - TAIL * sigma, self.breaks[-1] + TAIL * sigma
        edges = np.linspace(first, last, min(math.ceil((last - first) / (4 * sigma)), 8) + 1)
        if edges[1] - edges[0] > 8 * sigma:  # the old panels know where the curve is sharp
            edges = np.union1d(
                _thinned(self.breaks, 4 * sigma), np.r_[-2:3:2] * TAIL * sigma / 2 + self.breaks[0]
            )
            edges = np.append(edges[edges < last - sigma], last)
        return fit(lambda x: self._mean(x, sigma), edges, self.low, self.high, tolerance, 2 * sigma)[0]

    def _mean(self, points: Array, sigma: float) -> Array:
        """Quadrature on cells near the points: cut at the breaks, and no wider than the Gaussian allows."""
        width, first, last = TAIL * sigma, self.breaks[0], self.breaks[-1]
        near = np.unique(np.floor((points - first) / width))[:, None] + np.arange(-1, 3)
        edges = np.union1d(np.clip(first + near * width, first, last), self.breaks)
        nodes, weights = gauss(ORDER + 2)
        places = spread(edges[:-1], edges[1:], nodes).ravel()
        mass = np.outer(np.diff(edges) / (2 * sigma * math.sqrt(2 * math.pi)), weights).ravel()
        terms = np.stack([mass * self.on(edges, nodes).ravel(), mass], axis=1)
        sums = np.empty((len(points), 2))
        order = np.argsort(points)
        for block in np.split(order, range(2 * ORDER, len(order), 2 * ORDER)):
            start, stop = np.searchsorted(places, (points[block[0]] - width, points[block[-1]] + width))
            kernel = points[block, None] - places[start:stop]
            kernel *= kernel
            kernel *= -0.5 / sigma**2
            # The floor keeps out denormal numbers, which are slow.
            sums[block] = np.exp(np.maximum(kernel, -200, out=kernel), out=kernel) @ terms[start:stop]
        below, above = ndtr((first - points) / sigma), ndtr((points - last) / sigma)
        # Dividing by the total weight cancels the rounding of the nodes when sigma is tiny.
        return np.asarray((sums[:, 0] + below * self.low + above * self.high) / (sums[:, 1] + below + above))


def _thinned(breaks: Array, gap: float) -> list[float]:
    kept = [float(breaks[0])]
    for point in breaks.tolist():
        if point - kept[-1] >= gap:
            kept.append(point)
    return kept


def fit(
    function: Callable[[Array], Array],
    edges: ArrayLike,
    low: float,
    high: float,
    tolerance: float,
    finest: float,
) -> list[Curve]:
    """A curve for each column of a smooth function that runs from `low` to `high` within the edges.

    Panels are halved until they meet the tolerance, or are `finest` wide, which is known to resolve it.
    """
    points = np.asarray(edges, dtype=float)
    starts, ends = points[:-1], points[1:]
    found: list[tuple[Array, Array]] = []
    while starts.size:
        if starts.size > _MAX_PANELS:
            raise ValueError("the problem's scales differ too widely to resolve: try method='monte-carlo'")
        values = function(spread(starts, ends, NODES).ravel()).reshape(len(starts), ORDER, -1).swapaxes(1, 2)
        floor = max(finest, 1e-13 * max(abs(points[0]), abs(points[-1])))
        rough: NDArray[np.bool_] = np.abs(values @ _LAST_COEFFICIENTS).max(axis=(1, 2)) > tolerance
        rough &= ends - starts > floor
        found.append((starts[~rough], values[~rough]))
        middles = (starts[rough] + ends[rough]) / 2
        starts, ends = np.append(starts[rough], middles), np.append(middles, ends[rough])
    starts, values = (np.concatenate(part) for part in zip(*found, strict=True))
    order = np.argsort(starts)
    breaks, values = np.append(starts[order], points[-1]), values[order]
    # Panels that have settled at a limit would otherwise pile up from market to market.
    away = [np.abs(values - limit).max(axis=(1, 2)) > tolerance / 100 for limit in (low, high)]
    first = int(np.argmax(away[0]))
    last = max(len(values) - int(np.argmax(away[1][::-1])), first)
    return [Curve(breaks[first : last + 1], each, low, high) for each in values[first:last].swapaxes(0, 1)]
