"""How everything is timed. This file and peers.py also run where fvsmp is not installed."""

import time
from collections.abc import Callable
from typing import Any

Row = tuple[str, str, str, bool | None]
"""The work, what was measured, the target, and whether it is met. None stands for no verdict."""


def timed(job: Callable[[float], Any], budget: float = 4.0, fewest: int = 3) -> tuple[float, Any]:
    """The best wall time of a warm `job(factor)`, and its result for the factor 1.

    On a shared machine the speed drifts for seconds at a time, and only the best time repeats.
    The factor scales a parameter, and differs a little at each repeat, so nothing is served from memory.
    """
    result, seconds = job(1.0), []
    while len(seconds) < fewest or (sum(seconds) < budget):
        began = time.perf_counter()
        job(1 + 1e-6 * (1 + len(seconds)))
        seconds.append(time.perf_counter() - began)
    return min(seconds), result


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"
