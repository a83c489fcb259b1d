"""What runs a study's tasks. They are split and seeded alike for any executor, so results are the same."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")
Progress = Callable[[Iterable[Any], str, int], Iterable[Any]]
"""Wraps results as they come, given a label and their number."""


def no_progress(steps: Iterable[Any], label: str, total: int) -> Iterable[Any]:
    return steps


@dataclass(frozen=True)
class Executor:
    """By default it runs tasks in the calling process, and reports no progress."""

    map: Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]] = map
    progress: Progress = no_progress

    def run(self, label: str, task: Callable[[T], R], items: Sequence[T]) -> list[R]:
        return list(self.progress(self.map(task, items), label, len(items)))


def chunks(items: Any, size: int) -> list[Any]:
    return [items[first : first + size] for first in range(0, len(items), size)]
