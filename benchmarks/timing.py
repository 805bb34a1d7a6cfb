"""A row of the table, and fair timing on a machine whose speed wanders."""

from collections.abc import Callable
from time import perf_counter
from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    what: str
    ratio: float
    target: str
    detail: str


def seconds(work: Callable[[], object]) -> float:
    began = perf_counter()
    work()
    return perf_counter() - began


def in_turn(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """The typical time of each of `works`, which take turns. Each round counts at one speed."""
    times = np.array([[seconds(work) for work in works] for _ in range(rounds)])
    totals = times.sum(axis=1, keepdims=True)
    return (np.median(times / totals, axis=0) * np.median(totals)).tolist()
