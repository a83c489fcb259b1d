"""The search's working memory, made once for a plant.

A *block* is something that trades power with the bus: a genset, a battery, a shore connection, or a
whole shaft. A *variant* is one on/off choice within a block, and an *option* one way to run a variant.
"""

from typing import NamedTuple

import numpy as np

from ems.dispatch.problem import POINT
from ems.jit import Floats, Ints, Records, record
from ems.plant.model import MAX_KNOTS, Model
from ems.plant.physics import ENGINE, GENSET

POWER_STEPS = 16
SPEED_STEPS = 8
MAX_SAMPLES = 2 * POWER_STEPS + 9 * MAX_KNOTS + 12
MAX_SHAFT_OPTIONS = 4000
MAX_LEVELS = 40
PRICES = 24
SHORTLIST = 48
MAX_CELLS = 2048
CANDIDATES = 12

BLOCK = record(
    unit=np.int64,  # -1 for a shaft
    shaft=np.int64,
    bus=np.int64,
    twin=np.int64,  # an earlier block with the very same variants, or -1
    first=np.int64,  # its variants
    last=np.int64,
    choice=np.int64,  # the variant chosen; -1 while open
    low=np.int64,  # the menu entries chosen just under and just over the price that balances the bus
    high=np.int64,
    pick=np.int64,
    low_kw=np.float64,  # the span of its entries that are worth folding in
    high_kw=np.float64,
)
VARIANT = record(
    running=np.int64,  # a bit for each of the block's units
    first=np.int64,  # its options
    last=np.int64,
    menu_first=np.int64,  # its entries under the present noise cap
    menu_last=np.int64,
    firm_kw=np.float64,
    reach_kw=np.float64,
    sets=np.int64,
)
OPTION = record(bus_kw=np.float64, value=np.float64, noise_db=np.float64)
ENTRY = record(bus_kw=np.float64, value=np.float64, option=np.int64)
LEVEL = record(cap_db=np.float64, floor_value=np.float64, bound=np.float64, price=np.float64)
NODE = record(firm_kw=np.float64, largest_kw=np.float64, reach_kw=np.float64, sets=np.int64)
CELL = record(bus_kw=np.float64, regret=np.float64, parent=np.int32, entry=np.int32)
CANDIDATE = record(value=np.float64, bound=np.float64, shape=np.int64)
VARIABLE = record(unit=np.int64, is_speed=np.bool_, start=np.float64, span=np.float64)
TALLY = record(
    blocks=np.int64,
    variants=np.int64,
    options=np.int64,
    evaluations=np.int64,  # of the value, or their worth in table work
    budget=np.int64,
    commitments=np.int64,  # tried
    searches=np.int64,  # simplex runs
    best=np.float64,
)


class Menus(NamedTuple):
    tallies: Records
    """One `TALLY` record."""
    blocks: Records
    variants: Records
    options: Records
    settings: Floats
    """For each option: a bus unit's power and speed, or the powers of a shaft's units."""
    entries: Records


class Sampling(NamedTuple):
    samples: Floats
    counts: Ints
    """Rows: how many samples each of a shaft's units has, and which one it is at."""
    levels: Records


class Tree(NamedTuple):
    prices: Floats
    own: Floats
    """By variant and price: its least value less the worth of its power."""
    behind: Floats
    """By depth and price: the sum of that over the choices made."""
    ahead: Floats
    """By depth and price: the least sum over the choices still open."""
    made: Records
    hoped: Records
    order: Ints
    """By depth: the block's variants, most promising first."""
    tried: Ints
    shortlist: Ints
    bounds: Floats


class Simplex(NamedTuple):
    tallies: Records
    variables: Records
    leaders: Ints
    """For each unit, the twin that it moves with."""
    vertices: Floats
    values: Floats
    origin: Records
    trial: Records


class Candidates(NamedTuple):
    notes: Records
    points: Records


class Workspace(NamedTuple):
    menus: Menus
    sampling: Sampling
    tree: Tree
    cells: Records
    simplex: Simplex
    candidates: Candidates
    scratch: Records
    """Three points."""


def workspace(model: Model) -> Workspace:
    specs, shafts = model.specs, range(len(model.plant.shafts))
    units = len(specs)
    drives = [specs[specs["shaft"] == shaft] for shaft in shafts]
    shaft_variants = [2 ** int((drive["kind"] == ENGINE).sum()) for drive in drives]
    on_bus = specs[specs["shaft"] < 0]
    speeds = np.where(on_bus["kind"] == GENSET, SPEED_STEPS + 2 + on_bus["knots_rpm"]["size"], 1)
    powers = 2 * POWER_STEPS + 12 + on_bus["knots_kw"]["size"]
    options = int((speeds * powers + 1).sum()) + MAX_SHAFT_OPTIONS * sum(shaft_variants)
    blocks, variants = len(on_bus) + len(shafts), 2 * len(on_bus) + sum(shaft_variants)
    width = max([2, *map(len, drives)])
    tallies = np.zeros(1, TALLY)
    return Workspace(
        Menus(
            tallies,
            np.zeros(blocks, BLOCK),
            np.zeros(variants, VARIANT),
            np.zeros(options, OPTION),
            np.zeros((options, width)),
            np.zeros(options, ENTRY),
        ),
        Sampling(
            np.zeros((width, MAX_SAMPLES)), np.zeros((2, width), np.int64), np.zeros(MAX_LEVELS + 3, LEVEL)
        ),
        Tree(
            np.zeros(PRICES),
            np.zeros((variants, PRICES)),
            np.zeros((blocks + 1, PRICES)),
            np.zeros((blocks + 1, PRICES)),
            np.zeros(blocks + 1, NODE),
            np.zeros(blocks + 1, NODE),
            np.zeros((blocks, max([2, *shaft_variants])), np.int64),
            np.zeros(blocks + 1, np.int64),
            np.zeros((SHORTLIST, blocks), np.int64),
            np.zeros(SHORTLIST),
        ),
        np.zeros((blocks + 1, MAX_CELLS), CELL),
        Simplex(
            tallies,
            np.zeros(2 * units, VARIABLE),
            np.zeros(units, np.int64),
            np.zeros((2 * units + 4, 2 * units)),
            np.zeros(2 * units + 1),
            np.zeros(units, POINT),
            np.zeros(units, POINT),
        ),
        Candidates(np.zeros(CANDIDATES, CANDIDATE), np.zeros((CANDIDATES, units), POINT)),
        np.zeros((3, units), POINT),
    )
