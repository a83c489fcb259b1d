"""Cuts that close most of the gap before HiGHS branches.

Left alone, the relaxation runs a third of a genset at its best point, and the bound is poor. But list an
island's configurations: which sets and engines run, and where its zones are. At any price for distance and
for battery power, each has a least net cost in a period, found by pricing the bus as well. No mix of
configurations can cost less than the same mix of those. The cuts hold only while nothing is shed.
"""

import math
from itertools import islice, product

import numpy as np

from ems.jit import Floats
from ems.planning.programme import Caps, Programme, Solution, Terms, scaled
from ems.planning.situation import Block, Books, Option

MOST_CONFIGURATIONS = 96
ROUNDS, WORTHWHILE = 12, 2e-4
"""Cuts are added until the bound rises by less than this part."""
BUS_PRICES = np.concatenate([np.linspace(0, 2, 161), [-10, -1, 3, 5, 10, 30]])
BATTERY_PRICES = BUS_PRICES[16:145:4]
DISTANCE_PRICES = np.linspace(0, 2.4, 25)
"""Against typical prices. The last are for each shaft."""


def tightened(books: Books, aim: Terms, caps: Caps) -> Programme:
    programme = books.programme.copy()
    islands = [
        _Island(programme, books, blocks)
        for n, blocks in enumerate(books.blocks)
        if n not in books.entangled
        and 1 < math.prod(len(block.options) for block in blocks) <= MOST_CONFIGURATIONS
    ]
    bound = -math.inf
    for relaxed in islice(programme.relaxations(aim, caps), ROUNDS if islands else 0):
        if relaxed.bound < bound + WORTHWHILE * abs(relaxed.bound):
            break
        bound = relaxed.bound
        for island in islands:
            island.cut(relaxed)
    return programme


class _Island:
    def __init__(self, programme: Programme, books: Books, blocks: list[Block]) -> None:
        self._programme, self._speed_kn = programme, books.speed_kn
        configurations = np.array(list(product(*(range(len(block.options)) for block in blocks))))
        self._mix, self._cost, self._battery_kw = (
            programme.variables(len(configurations)),
            programme.variables(),
            programme.variables(low=-math.inf),
        )
        programme.require([(1, self._mix)], 1, 1)
        programme.require([(-1, self._cost), *(term for block in blocks for term in block.cost)], 0, 0)
        programme.require(
            [(-1, self._battery_kw), *(term for block in blocks for term in block.stored_kw)], 0, 0
        )
        for block, chosen in zip(blocks, configurations.T, strict=True):
            for terms, values in block.links:
                programme.require([(np.array(values)[chosen], self._mix), *scaled(terms, -1)], 0, 0)
        self._tabulate(blocks, configurations, books.mean_speed_kn)

    def _tabulate(self, blocks: list[Block], configurations: np.ndarray, mean_kn: float) -> None:
        """The least of cost less the worth of power and distance, in three sums by the prices that count."""
        options = [option for block in blocks if not block.stored_kw for option in block.options]
        typical = min(
            (
                float((one.cost / np.maximum(one.bus_kw, 1e-9)).min())
                for one in options
                if one.cost.any() and one.speed_kn is None
            ),
            default=1.0,
        )
        bus, self._battery_prices = typical * BUS_PRICES, typical * BATTERY_PRICES
        shafts = [b for b, block in enumerate(blocks) if block.options[0].speed_kn is not None]
        step = DISTANCE_PRICES[1] * np.mean(
            [_cost_of_speed(blocks[b], typical, mean_kn) for b in shafts] or [0]
        )
        self._distance_prices = step * np.arange(len(shafts) * (len(DISTANCE_PRICES) - 1) + 1)
        self._rest = np.zeros((self._programme.periods, len(configurations), len(bus)))
        self._stores = np.zeros((len(self._battery_prices), len(bus)))
        self._shafts = np.zeros((len(configurations), 1, len(bus)))
        for b, (block, chosen) in enumerate(zip(blocks, configurations.T, strict=True)):
            if block.stored_kw:
                self._stores += _least(block.options[0], bus - self._battery_prices[:, None])
            elif b in shafts:
                own = step * np.arange(len(DISTANCE_PRICES))[:, None]
                self._shafts = _best_split(
                    self._shafts, np.array([_least(one, bus[None], own) for one in block.options])[chosen]
                )
            else:
                each = [_least(one, bus) + np.multiply.outer(one.load_kw, bus) for one in block.options]
                self._rest += np.array([np.broadcast_to(one, self._rest[:, 0].shape) for one in each])[
                    chosen
                ].swapaxes(0, 1)

    def cut(self, relaxed: Solution) -> None:
        """For each period, add the cut that the relaxed solution breaks by the most."""
        values, prices, floors = relaxed.values, [], []
        for t, mix in enumerate(values[self._mix]):
            used = np.flatnonzero(mix > 1e-6)
            net = (self._rest[t, used, None] + self._shafts[used]).astype(np.float32)
            least = np.tensordot(
                mix[used], (net[:, :, None] + self._stores.astype(np.float32)).max(axis=3), 1
            )
            least += (
                self._distance_prices[:, None] * values[self._speed_kn[t]]
                - self._battery_prices * values[self._battery_kw[t]]
            )
            distance, battery = np.unravel_index(least.argmax(), least.shape)
            prices.append((self._distance_prices[distance], self._battery_prices[battery]))
            floors.append((self._rest[t] + self._shafts[:, distance] + self._stores[battery]).max(axis=1))
        distance_prices, battery_prices = np.transpose(prices)
        net_cost: Terms = [
            (1, self._cost),
            (-distance_prices, self._speed_kn),
            (battery_prices, self._battery_kw),
        ]
        self._programme.require([*net_cost, (-np.array(floors), self._mix)], -1e-6)


def _least(option: Option, bus_price: Floats, distance_price: Floats | None = None) -> Floats:
    net = option.cost - bus_price[..., None] * option.bus_kw
    if distance_price is not None and option.speed_kn is not None:
        net = net - distance_price[..., None] * option.speed_kn
    return np.asarray(net.min(axis=-1))


def _best_split(first: Floats, second: Floats) -> Floats:
    """Shafts share one speed, so a price for distance may be split between them in any way."""
    both = np.full((len(first), first.shape[1] + second.shape[1] - 1, first.shape[2]), -np.inf)
    for k in range(second.shape[1]):
        span = slice(k, k + first.shape[1])
        both[:, span] = np.maximum(both[:, span], first + second[:, k, None])
    return both


def _cost_of_speed(block: Block, bus_price: float, speed_kn: float) -> float:
    """Roughly what one more knot costs a shaft, by the cube law."""
    ways = [
        (abs(kn - speed_kn), cost, kn)
        for one in block.options
        if one.speed_kn is not None
        for kn, cost in zip(one.speed_kn, one.cost - bus_price * one.bus_kw, strict=True)
        if kn > 0
    ]
    _, cost, kn = min(ways, default=(0.0, 0.0, 1.0))
    return 3 * abs(cost) / kn
