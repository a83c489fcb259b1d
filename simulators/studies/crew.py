"""Who does a study's work. Tasks are cut and seeded alike for any crew, so the results are the same."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")


def _unwatched(steps: Iterable[Any], label: str, total: int) -> Iterable[Any]:
    return steps


@dataclass(frozen=True)
class Crew:
    """By default the calling process, in silence."""

    map: Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]] = map
    watch: Callable[[Iterable[Any], str, int], Iterable[Any]] = _unwatched

    def run(self, label: str, task: Callable[[T], R], items: Sequence[T]) -> list[R]:
        return list(self.watch(self.map(task, items), label, len(items)))


def pieces(items: Any, size: int) -> list[Any]:
    return [items[first : first + size] for first in range(0, len(items), size)]
