"""Timers, and a row of results."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Row:
    job: str
    ours: str
    theirs: str
    ratio: str
    target: str = ""
    met: bool = True


def timed(job: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The best wall time of some runs, and the result."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = job()
        best = min(best, time.perf_counter() - start)
    return best, result


def told(seconds: float, error: float | None = None) -> str:
    length = f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"
    return length if error is None else f"{length}, error {error:.0e}"


def faster(job: str, ours: tuple[float, float], theirs: tuple[float, float], target: float = 0) -> Row:
    """Each side is its time and its error."""
    ratio = theirs[0] / ours[0]
    return Row(
        job,
        told(*ours),
        told(*theirs),
        f"{ratio:,.0f} times faster",
        f"{target:,}" if target else "",
        ratio >= target,
    )


def slower(job: str, ours: float, theirs: float, target: float = 0) -> Row:
    ratio = ours / theirs
    return Row(
        job,
        told(ours),
        told(theirs),
        f"{ratio:.2f} times as long",
        f"{target:g}" if target else "",
        not 0 < target < ratio,
    )
