"""Points gathered into as few requests as a device allows. No point is split between two."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from interfaces.modbus.point import WHOLE_WORD, Cell, Point, Words
from interfaces.modbus.register_map import Table

MOST_READ = 125
MOST_WRITTEN = 123


class Block(NamedTuple):
    table: Table
    address: int
    size: int
    points: tuple[Point, ...]

    @classmethod
    def of(cls, points: Iterable[Point]) -> "Block":
        points = tuple(points)
        start = min(point.address for point in points)
        end = max(point.address + point.count for point in points)
        return cls(points[0].table, start, end - start, points)

    @property
    def cells(self) -> list[Cell]:
        return [(self.table, self.address + n) for n in range(self.size)]

    def halves(self) -> list["Block"]:
        middle = len(self.points) // 2
        return [Block.of(self.points[:middle]), Block.of(self.points[middle:])]

    def merged(self, values: Mapping[Point, Words], present: Iterable[int] | None = None) -> list[int]:
        """Its words, with each point's bits laid over those that are `present`."""
        words = list(present or [0] * self.size)
        for point in self.points:
            for n, (word, mask) in enumerate(
                zip(values[point], point.masks, strict=True), point.address - self.address
            ):
                words[n] = words[n] & ~mask & WHOLE_WORD | word
        return words


def blocks_of(points: Iterable[Point], most: int, max_gap: int = 0) -> list[Block]:
    runs: list[list[Point]] = []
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
    return [Block.of(run) for run in runs]
