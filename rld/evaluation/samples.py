"""Estimates from independent runs, each with its standard error."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rld import checks


@dataclass(frozen=True)
class Estimate:
    mean: float
    standard_error: float


@dataclass(frozen=True)
class Sample(Estimate):
    """A quantity's value in each run. Runs with one seed pair up: `a - b` has a far smaller error."""

    values: NDArray[Any] = field(repr=False, compare=False)

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Sample":
        mean, runs = float(values.mean()), len(values)
        # In blocks, as a copy of ten million runs is large.
        squares = sum(float(np.square(values[at : at + 65536] - mean).sum()) for at in range(0, runs, 65536))
        values.flags.writeable = False
        return cls(mean, math.sqrt(squares / (runs - 1) / runs), values)

    def __sub__(self, other: "Sample") -> "Sample":
        if len(self.values) != len(other.values):
            raise ValueError(f"samples must have equal runs; got {len(self.values)} and {len(other.values)}")
        return Sample.of(np.subtract(self.values, other.values, dtype=float))

    def quantile(self, level: float) -> float:
        """The value that a share `level` of the runs does not exceed."""
        return float(np.quantile(self.values, checks.number("level", level, 0, 1), method="inverted_cdf"))

    def quantile_error(self, level: float) -> float:
        """Its standard error: a quarter of the spread of the order statistics two deviations either side."""
        shift = 2 * math.sqrt(checks.number("level", level, 0, 1) * (1 - level) / len(self.values))
        return (self.quantile(min(level + shift, 1)) - self.quantile(max(level - shift, 0))) / 4

    def _excess(self, level: float) -> "Sample":
        checks.number("level, which must leave one run in the tail,", level, 0, 1 - 1 / len(self.values))
        return Sample.of(np.maximum(self.values - self.quantile(level), 0) / (1 - level))

    def cvar(self, level: float = 0.95) -> float:
        """The conditional value at risk: the mean of the worst `1 - level` of the runs."""
        return self._excess(level).mean + self.quantile(level)

    def cvar_error(self, level: float = 0.95) -> float:
        """Its standard error."""
        return self._excess(level).standard_error
