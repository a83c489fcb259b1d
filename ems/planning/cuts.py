"""Lagrangian cuts, which close most of the gap before HiGHS branches.

The linear relaxation runs a third of a genset at its best point, so its bound is poor. To tighten it, list an
island's *configurations*: which sets and engines run, and where its zones are. Put a price on speed and one
on battery power. In one period, each configuration then has a floor under its

    net cost = cost - speed price * speed + battery price * battery power,

which is found by pricing the bus balance too, and taking the bus price that gives the highest floor.
The cut says that a mix of configurations has a net cost of at least the same mix of their floors.
It holds only while nothing is shed.

What the island's ties lose is taken off the battery power. Leaving out their limits only lowers a floor.
"""

import math
from itertools import islice, product

import numpy as np

from ems.jit import Floats, Ints
from ems.planning.model_builder import Block, IslandSums, ModelBuilder, Option
from ems.planning.programme import Caps, Programme, ProgrammeSolution, Terms, negated

MOST_CONFIGURATIONS = 96
ROUNDS = 12
LEAST_GAIN = 2e-4
"""Cuts are added until a round raises the bound by less than this part."""

# The prices that are tried, as multiples of a typical one.
BUS_PRICES = np.concatenate([np.linspace(0, 2, 161), [-10, -1, 3, 5, 10, 30]])
BATTERY_PRICES = BUS_PRICES[16:145:4]
SPEED_PRICES = np.linspace(0, 2.4, 25)
"""For each shaft."""


def with_cuts(builder: ModelBuilder, aim: Terms, caps: Caps) -> Programme:
    """A copy of the programme, with the cuts that tighten it for this aim."""
    programme = builder.programme.copy()
    separators = [_Separator(programme, builder, one.blocks) for one in builder.islands if _suits_cuts(one)]
    if not separators:
        return programme
    bound = -math.inf
    for relaxed in islice(programme.relaxations(aim, caps), ROUNDS):
        if relaxed.bound < bound + LEAST_GAIN * abs(relaxed.bound):
            break
        bound = relaxed.bound
        for separator in separators:
            separator.add_cuts(relaxed)
    return programme


def _suits_cuts(island: IslandSums) -> bool:
    configurations = math.prod(len(block.options) for block in island.blocks)
    return not island.shares_a_shaft and 1 < configurations <= MOST_CONFIGURATIONS


class _Separator:
    """Finds one island's cuts."""

    def __init__(self, programme: Programme, builder: ModelBuilder, blocks: list[Block]) -> None:
        configurations = np.array(list(product(*(range(len(block.options)) for block in blocks))))
        self._programme = programme
        self._floors = _Floors(blocks, configurations, programme.periods, builder.mean_speed_kn)
        self._speed_kn = builder.speed_kn
        self._mix = programme.variables(len(configurations))
        can_earn = any((option.cost < 0).any() for block in blocks for option in block.options)
        self._cost = programme.variables(low=-math.inf if can_earn else 0.0)
        self._battery_kw = programme.variables(low=-math.inf)
        programme.equate([(1, self._mix)], 1)
        programme.equate([(-1, self._cost), *(term for block in blocks for term in block.cost)], 0)
        programme.equate([(-1, self._battery_kw), *(term for block in blocks for term in block.priced_kw)], 0)
        for block, chosen in zip(blocks, configurations.T, strict=True):
            for link in block.links:
                programme.equate([(np.array(link.values)[chosen], self._mix), *negated(link.terms)], 0)

    def add_cuts(self, relaxed: ProgrammeSolution) -> None:
        """For each period, add the cut that the relaxed solution breaks by the most."""
        floors = self._floors
        speed_prices = []
        battery_prices = []
        floors_by_period = []
        for t in range(self._programme.periods):
            least_cost = floors.of_mix(t, relaxed.values[self._mix[t]])
            worth_of_speed = floors.speed_prices[:, None] * relaxed.values[self._speed_kn[t]]
            least_cost += worth_of_speed - floors.battery_prices * relaxed.values[self._battery_kw[t]]
            speed, battery = np.unravel_index(least_cost.argmax(), least_cost.shape)
            speed_prices.append(floors.speed_prices[speed])
            battery_prices.append(floors.battery_prices[battery])
            floors_by_period.append(floors.at_prices(t, int(speed), int(battery)))
        net_cost: Terms = [
            (1, self._cost),
            (-np.array(speed_prices), self._speed_kn),
            (np.array(battery_prices), self._battery_kw),
        ]
        self._programme.require([*net_cost, (-np.array(floors_by_period), self._mix)], low=-1e-6)


class _Floors:
    """The least net cost of each configuration. It is kept as three sums, each by the prices that move it."""

    def __init__(self, blocks: list[Block], configurations: Ints, periods: int, mean_speed_kn: float) -> None:
        """`configurations` has a row for each, which holds each block's option."""
        typical_price = _typical_bus_price(blocks)
        shafts = [block for block in blocks if _is_shaft(block)]
        costs_of_a_knot = [_cost_of_a_knot(shaft, typical_price, mean_speed_kn) for shaft in shafts]
        self._speed_step = SPEED_PRICES[1] * np.mean(costs_of_a_knot or [0])
        self._bus_prices = typical_price * BUS_PRICES
        self.battery_prices = typical_price * BATTERY_PRICES
        self.speed_prices = self._speed_step * np.arange(len(shafts) * (len(SPEED_PRICES) - 1) + 1)

        self._batteries = np.zeros((len(BATTERY_PRICES), len(BUS_PRICES)))
        """By battery price and bus price."""
        self._shafts = np.zeros((len(configurations), 1, len(BUS_PRICES)))
        """By configuration, speed price and bus price."""
        self._sets_and_loads = np.zeros((periods, len(configurations), len(BUS_PRICES)))
        """By period, configuration and bus price."""
        for block, chosen in zip(blocks, configurations.T, strict=True):
            if block.priced_kw:
                self._add_battery(block)
            elif _is_shaft(block):
                self._add_shaft(block, chosen)
            else:
                self._add_sets_or_load(block, chosen)

    def of_mix(self, period: int, mix: Floats) -> Floats:
        """By speed price and battery price. Single precision is enough to choose the prices."""
        used = np.flatnonzero(mix > 1e-6)
        without_batteries = (self._sets_and_loads[period, used, None] + self._shafts[used]).astype(np.float32)
        floors = (without_batteries[:, :, None] + self._batteries.astype(np.float32)).max(axis=3)
        return np.tensordot(mix[used], floors, 1)

    def at_prices(self, period: int, speed: int, battery: int) -> Floats:
        """By configuration. The prices are given by their places."""
        by_bus_price = self._sets_and_loads[period] + self._shafts[:, speed] + self._batteries[battery]
        return np.asarray(by_bus_price.max(axis=1))

    def _add_battery(self, block: Block) -> None:
        self._batteries += _least_net_cost(block.options[0], self._bus_prices - self.battery_prices[:, None])

    def _add_shaft(self, block: Block, chosen: Ints) -> None:
        speed_prices = self._speed_step * np.arange(len(SPEED_PRICES))[:, None]
        by_option = [
            _least_net_cost(option, self._bus_prices[None], speed_prices) for option in block.options
        ]
        self._shafts = _best_split(self._shafts, np.array(by_option)[chosen])

    def _add_sets_or_load(self, block: Block, chosen: Ints) -> None:
        by_option = np.zeros((len(self._sets_and_loads), len(block.options), len(BUS_PRICES)))
        for n, option in enumerate(block.options):
            cost_of_load = np.multiply.outer(option.load_kw, self._bus_prices)
            by_option[:, n] = _least_net_cost(option, self._bus_prices) + cost_of_load
        self._sets_and_loads += by_option[:, chosen]


def _is_shaft(block: Block) -> bool:
    return block.options[0].speed_kn is not None


def _typical_bus_price(blocks: list[Block]) -> float:
    """The least that a kW from any genset costs for a period."""
    of_sets = [block for block in blocks if not (block.priced_kw or block.is_bought or _is_shaft(block))]
    options = [option for block in of_sets for option in block.options]
    prices = [
        (option.cost / np.maximum(option.bus_kw, 1e-9)).min() for option in options if option.cost.any()
    ]
    return float(min(prices, default=1.0))


def _least_net_cost(option: Option, bus_price: Floats, speed_price: Floats | None = None) -> Floats:
    """For each price: the least, over the option's points, of cost less the worth of power and speed."""
    net_cost = option.cost - bus_price[..., None] * option.bus_kw
    if speed_price is not None and option.speed_kn is not None:
        net_cost = net_cost - speed_price[..., None] * option.speed_kn
    return np.asarray(net_cost.min(axis=-1))


def _best_split(first: Floats, second: Floats) -> Floats:
    """Shafts share one speed, so its price is split between them so as to give the highest floor."""
    configurations, first_prices, bus_prices = first.shape
    second_prices = second.shape[1]
    both = np.full((configurations, first_prices + second_prices - 1, bus_prices), -np.inf)
    for k in range(second_prices):
        span = slice(k, k + first_prices)
        both[:, span] = np.maximum(both[:, span], first + second[:, k, None])
    return both


def _cost_of_a_knot(shaft: Block, bus_price: float, speed_kn: float) -> float:
    """Roughly what one more knot costs: by the cube law, from the operating point nearest to this speed."""
    points = [
        (abs(kn - speed_kn), cost, kn)
        for option in shaft.options
        if option.speed_kn is not None
        for kn, cost in zip(option.speed_kn, option.cost - bus_price * option.bus_kw, strict=True)
        if kn > 0
    ]
    _, cost, kn = min(points, default=(0.0, 0.0, 1.0))
    return float(3 * abs(cost) / kn)
