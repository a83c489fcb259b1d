"""Points gathered into as few requests as a device allows. No point is split between two."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from interfaces.modbus.point import WHOLE_WORD, Cell, RegisterPoint, Words
from interfaces.modbus.register_map import Table

MOST_READ = 125
MOST_WRITTEN = 123
FIRST_REJOIN_S = 0.5
"""A request that was refused, and split, is tried whole again after this long."""
LONGEST_REJOIN_S = 8.0
"""Each further refusal doubles the wait, up to this."""


class RegisterBlock(NamedTuple):
    table: Table
    address: int
    size: int
    points: tuple[RegisterPoint, ...]

    @classmethod
    def of(cls, points: Iterable[RegisterPoint]) -> "RegisterBlock":
        points = tuple(points)
        start = min(point.address for point in points)
        end = max(point.address + point.count for point in points)
        return cls(points[0].table, start, end - start, points)

    @property
    def cells(self) -> list[Cell]:
        return [(self.table, self.address + n) for n in range(self.size)]

    def halves(self) -> list["RegisterBlock"]:
        """Empty if it cannot be split. Points that begin in one word stay together."""
        points = self.points
        cuts = [n for n in range(1, len(points)) if points[n].address > points[n - 1].address]
        if not cuts:
            return []
        middle = min(cuts, key=lambda n: abs(n - len(points) // 2))
        return [RegisterBlock.of(points[:middle]), RegisterBlock.of(points[middle:])]

    def parted(self, words: Sequence[int]) -> dict[RegisterPoint, Words]:
        """Each point's words, out of those of the whole block."""
        return {point: tuple(words[point.address - self.address :][: point.count]) for point in self.points}

    def merged(
        self, values: Mapping[RegisterPoint, Words], present: Iterable[int] | None = None
    ) -> list[int]:
        """Its words, with each point's bits laid over those that are `present`."""
        words = list(present or [0] * self.size)
        for point in self.points:
            for n, (word, mask) in enumerate(
                zip(values[point], point.masks, strict=True), point.address - self.address
            ):
                words[n] = words[n] & ~mask & WHOLE_WORD | word
        return words


class Splits:
    """The blocks that a device has refused. A refusal may pass, so each is tried whole again in time."""

    def __init__(self) -> None:
        self._wait_s: dict[RegisterBlock, float] = {}
        self._until_s: dict[RegisterBlock, float] = {}

    def is_split(self, block: RegisterBlock, now_s: float) -> bool:
        return block in self._until_s and now_s < self._until_s[block]

    def split(self, block: RegisterBlock, now_s: float) -> None:
        self._wait_s[block] = min(2 * self._wait_s.get(block, FIRST_REJOIN_S / 2), LONGEST_REJOIN_S)
        self._until_s[block] = now_s + self._wait_s[block]

    def rejoin(self, block: RegisterBlock) -> None:
        self._wait_s.pop(block, None)
        self._until_s.pop(block, None)


def blocks_of(points: Iterable[RegisterPoint], most: int, max_gap: int = 0) -> list[RegisterBlock]:
    runs: list[list[RegisterPoint]] = []
    end = 0
    for point in sorted(points, key=lambda point: (point.table, point.address)):
        first = runs[-1][0] if runs else None
        new_end = point.address + point.count
        is_near = first and first.table == point.table and point.address <= end + max_gap
        if first and is_near and new_end - first.address <= most:
            runs[-1].append(point)
            end = max(end, new_end)
        else:
            runs.append([point])
            end = new_end
    return [RegisterBlock.of(run) for run in runs]
