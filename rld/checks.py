"""Checks of input. Each error names the field, the value and what is allowed."""

import math
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Kind = TypeVar("Kind")
LARGEST = 1e100  # squares and products of such numbers still fit in a float


def number(name: str, value: object, low: float = 0, high: float = LARGEST, *, above: bool = False) -> float:
    """A finite number from `low` (or, with `above`, over it) to `high`."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    result = float(value) if isinstance(value, Real) and real else math.nan
    if not low <= result <= high or (above and result == low):
        bounds = [f" {'above' if above else 'of at least'} {low:g}"] if low > -LARGEST else []
        bounds += [f" at most {high:g}"] if high < LARGEST or LARGEST < abs(result) < math.inf else []
        shown = f"{result:g}" if real else repr(value)
        raise ValueError(f"{name} must be a finite number{' and'.join(bounds)}; got {shown}")
    return result


def signed(name: str, value: object) -> float:
    return number(name, value, -LARGEST)


def count(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise ValueError(f"{name} must be a whole number from {low:,} to {high:,}; got {value!r}")
    return int(value)


def choice(name: str, value: object, allowed: Collection[str]) -> None:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}")


def instance(name: str, value: object, *kinds: type[Kind]) -> Kind:
    if not isinstance(value, kinds):
        raise ValueError(f"{name} must be an rld.{' or rld.'.join(k.__name__ for k in kinds)}; got {value!r}")
    return value


def listed(name: str, values: object) -> tuple[Any, ...]:
    values = values.tolist() if isinstance(values, np.ndarray) else values
    if isinstance(values, str | bytes | Mapping) or not isinstance(values, Iterable):
        raise ValueError(f"{name} must be a list; got {values!r}")
    return tuple(values)


def pairs(name: str, values: Any, meaning: str) -> list[tuple[Any, Any]]:
    """The items of a mapping, or of a list of pairs."""
    try:
        return [(key, value) for key, value in (values.items() if hasattr(values, "items") else values)]
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be pairs of {meaning}; got {values!r}") from None


def array(name: str, values: object) -> Array:
    """Finite numbers, in any shape."""
    try:
        result = np.asarray(values)
    except ValueError:
        raise ValueError(f"{name} must hold numbers, in rows of one length") from None
    if result.dtype.kind not in "iuf":
        raise ValueError(f"{name} must hold numbers; got {values!r:.60}")
    result = result.astype(float, copy=False)
    if result.size and not -LARGEST <= result.min() <= result.max() <= LARGEST:
        first = result[~(np.abs(result) <= LARGEST)][0]
        raise ValueError(f"{name} must hold finite numbers, of size at most {LARGEST:g}; got {first}")
    return result


def paths(name: str, values: object, steps: int) -> Array:
    """One row for each run and one column for each step."""
    result = array(name, values)
    if result.ndim != 2 or result.shape[1] != steps or not len(result):
        raise ValueError(f"{name} must have the shape (runs, {steps}), one column a step; got {result.shape}")
    return result


def generator(seed: object) -> np.random.Generator:
    return np.random.default_rng(count("seed", seed, 0, 2**128))


def store(frozen: object, **fields: object) -> None:
    """Put checked values into a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)
