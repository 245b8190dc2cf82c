"""Times taken side by side, since only their ratio means much on a noisy machine."""

from __future__ import annotations

import time
import timeit
from collections.abc import Callable


def ratio(
    slow: Callable[[], object], fast: Callable[[], object], rounds: int = 9, pause: float = 0
) -> float:
    """The best time of `slow` over the best time of `fast`, in alternating rounds.

    NumPy and SciPy each have BLAS threads that spin after use; a `pause` lets them fall asleep.
    """
    calls = max(1, int(0.01 / timeit.timeit(slow, number=2)))
    times = [
        [timeit.timeit(call, lambda: time.sleep(pause), number=calls) for call in (slow, fast)]
        for _ in range(rounds)
    ]
    return min(pair[0] for pair in times) / min(pair[1] for pair in times)
