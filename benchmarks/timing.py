"""Timing, and Markdown tables of the results."""

import statistics
import time
from collections.abc import Callable


def median_ms(work: Callable[[], object], seconds: float = 1.5, least: int = 3) -> float:
    """Runs `work` once to warm up, then for about that long."""
    work()
    return _median_ms(work, seconds, least)


def _median_ms(work: Callable[[], object], seconds: float, least: int) -> float:
    times, end = [], time.perf_counter() + seconds
    while len(times) < least or time.perf_counter() < end:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return 1000 * statistics.median(times)


def in_turns_ms(*works: Callable[[], object], rounds: int = 7) -> list[float]:
    """Each one's median time. They take turns, so a machine whose speed drifts treats all alike."""
    for work in works:
        work()
    times = [[_median_ms(work, 0.5, 1) for work in works] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def row(*cells: object) -> None:
    texts = (
        f"{float(f'{cell:.3g}'):,g}" if isinstance(cell, float) else str(cell) for cell in cells
    )
    print(f"| {' | '.join(texts)} |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")
