"""The search's working memory, which is made once for a plant, because compiled code does not allocate.

A *block* is something that trades power with the bus: a set, a battery, a shore connection, a renewable
source, or a whole shaft. A *variant* is one on/off choice within a block, and an *option* is one way to run a
variant. An *entry* is the best option at its power that is quiet enough for the cap on noise being tried.

Each pair of fields `first` and `last` is a range that includes `first` and stops before `last`.
"""

from typing import NamedTuple

import numpy as np

from ems.dispatch.kernel.records import POINT, THE_BUS
from ems.dispatch.solution import POWERS
from ems.jit import Floats, Ints, Record, Records, record
from ems.plant.model import Model

POWER_STEPS = 16
"""A unit's free range is tabulated in this many steps; for a unit that reverses, this many each way."""
SPEED_STEPS = 8
"""A variable-speed set's range of speed is tabulated in this many steps."""
LIMIT_SAMPLES = 14
"""At most this many powers are sampled for a unit's limits, beside its grid and its knots."""
MAX_SHAFT_OPTIONS = 4000
"""The most options that one variant of a shaft may have."""
MAX_LEVELS = 40
"""The most steps into which the range of noise is divided."""
PRICES = 24
"""The number of prices of power at which branch and bound bounds each node."""
SHORTLIST = 48
"""The most commitments that are tried under one cap on noise."""
MAX_CELLS = 2048
"""The most cells in a row of the convolution's table."""
GUESSES = 12
"""The number of initial guesses that are kept for Nelder-Mead."""

BLOCK = record(
    unit=np.int64,  # the block's unit, or -1 for a shaft
    shaft=np.int64,  # the block's shaft, or -1 for a unit on the bus
    bus=np.int64,  # the bus that the block feeds, or -1 for a shaft with no usable machine
    twin=np.int64,  # an earlier block with the very same variants, or -1
    first=np.int64,  # the start of the block's variants
    last=np.int64,  # the end of the block's variants
    choice=np.int64,  # the variant that is chosen, or -1 while none is
    low=np.int64,  # the entry that is best just under the price that balances the bus
    high=np.int64,  # the entry that is best just over that price
    blend=np.float64,  # how far the block is from `low` towards `high`, from 0 to 1
    pick=np.int64,  # the entry that is best at the price being tried
    hull=np.int64,  # the block's hull in a merit order, or `LEFT_OUT`
    vertex=np.int64,  # the vertex of that hull that the merit order has reached
    slope=np.float64,  # the value of one more kW from that vertex on
    low_kw=np.float64,  # the least power of the entries that are worth convolving
    high_kw=np.float64,  # the most power of the entries that are worth convolving
)
"""A unit on the bus, or a shaft with all its units."""
VARIANT = record(
    running=np.int64,  # a bit for each of the block's units, set if the unit is on
    first=np.int64,  # the start of the variant's options
    last=np.int64,  # the end of the variant's options
    first_entry=np.int64,  # the start of the variant's entries
    last_entry=np.int64,  # the end of the variant's entries
    firm_kw=np.float64,  # the most that the variant counts for in the reserve
    reach_kw=np.float64,  # what the variant counts for in the margin
    sets=np.int64,  # the number of sets that are on
    is_sorted=np.bool_,  # the options are in order of power, as a single unit's are
)
"""One choice of which of a block's units are on."""
OPTION = record(
    bus_kw=np.float64,  # what the block gives the bus
    value=np.float64,  # what the block adds to the value, without noise
    penalty=np.float64,  # the part of `value` that is penalties
    noise_db=np.float64,  # the noise of the block's loudest unit
    rpm=np.float64,  # the speed of a set
)
"""One way to run a variant. The powers of its units are in `CostTables.powers_kw`."""
ENTRY = record(bus_kw=np.float64, value=np.float64, option=np.int64)
"""The index of an option that is quiet enough, with copies of its power and value for the inner loops."""
DIAL = record(
    count=np.int64,  # how many powers are sampled
    at=np.int64,  # the power that is being tried
)
"""The place of one of a shaft's units in its list of sampled powers."""
LEVEL = record(
    cap_db=np.float64,  # no option that is louder than this may be used
    # The least that noise adds to the value at this level, less any surcharge's credit.
    floor_value=np.float64,
    bound=np.float64,  # a lower bound on the value at this level; infinite once it has been searched
    price=np.float64,  # the price of power that balances the bus; NaN until the level has been bounded
)
"""One cap on noise."""
NODE = record(
    firm_kw=np.float64,  # the sum of what the blocks can count for in the reserve
    largest_kw=np.float64,  # the largest single source among the blocks
    reach_kw=np.float64,  # the sum of what the blocks count for in the margin
    sets=np.int64,  # the number of sets that are on
)
"""What some blocks of the tree add up to, for the reserve and the margin."""
CELL = record(
    bus_kw=np.float64,  # the exact total power
    regret=np.float64,  # how far the value is above the lower bound
    parent=np.int32,  # the cell of the row before that this cell extends
    entry=np.int32,  # the entry that the latest block adds
)
"""The best way found for the first few blocks to give about one total power."""
HULL = record(
    first=np.int64,  # the start of the hull's vertices in `SupplyCurve.entries`
    last=np.int64,  # the end of the hull's vertices
    at=np.int64,  # the vertex that the supply curve has reached
    slope=np.float64,  # the value of one more kW from that vertex on
    count=np.int64,  # how many blocks of the commitment use this hull
    penalty=np.float64,  # the least penalty of any entry; infinite for a hull that takes all entries
)
"""The lower convex hull of the entries of a variant or a block, over power."""
CORNER = record(
    bus_kw=np.float64,  # the total power of the blocks
    value=np.float64,  # their total value, without penalties or noise
    noise_db=np.float64,  # the noise of the loudest unit
    penalty=np.float64,  # the penalty of the whole curve; set in the first corner only
    slope=np.float64,  # the slope of the segment that ends here
    variant=np.int64,  # the variant whose power rises along that segment
    vertex=np.int64,  # the vertex of that variant's hull at which the segment begins
)
"""A point of the supply curve at which the marginal cost changes."""
SUPPLY = record(
    value=np.float64,  # the value of the units
    short_kw=np.float64,  # what the buses still lack
    surplus_kw=np.float64,  # the power that no bus can take
)
"""What the units other than batteries come to, through the ties, at one power of the batteries."""
GUESS = record(
    value=np.float64,  # the guess's value; infinite for an empty place
    bound=np.float64,  # a lower bound on what polishing the guess could reach
    shape=np.int64,  # a hash that is equal for guesses that are much alike
)
"""What is known of one initial guess."""
VARIABLE = record(
    unit=np.int64,  # the unit that moves, with the twins that it leads
    is_speed=np.bool_,  # the unit's speed moves, and not its power
    start=np.float64,  # the power or speed at the origin
    span=np.float64,  # the change that an offset of 1 stands for; negative to start downwards
)
"""One dimension of the simplex."""
TALLY = record(
    blocks=np.int64,  # the number of blocks that are tabulated
    variants=np.int64,  # the number of variants that are tabulated
    options=np.int64,  # the number of options that are tabulated
    evaluations=np.int64,  # evaluations of the value so far, with table work counted by its time
    budget=np.int64,  # the most evaluations that a search may use
    commitments=np.int64,  # the number of commitments that have been tried
    searches=np.int64,  # the number of simplexes that have been run
    best=np.float64,  # the value of the best guess so far
)
"""The counters of one search, which all its parts share."""


class CostTables(NamedTuple):
    """The ways to run each block."""

    tally: Record
    """The search's one `TALLY`, which says how much of each table is in use."""
    blocks: Records
    """The `BLOCK` records, with the shafts first."""
    variants: Records
    """The `VARIANT` records, block after block."""
    options: Records
    """The `OPTION` records, variant after variant."""
    powers_kw: Floats
    """For each option, the power of each of its block's units."""
    entries: Records
    """The `ENTRY` records under the present cap on noise, variant after variant."""


class Sampling(NamedTuple):
    """Scratch for tabulating one block."""

    samples_kw: Floats
    """The powers to tabulate, in a row for each of the block's running units."""
    dials: Records
    """A `DIAL` for each row."""


class Tree(NamedTuple):
    """The state of branch and bound. The choice at depth `d` is the variant of block `d`."""

    prices: Floats
    """The prices of power at which nodes are bounded."""
    own: Floats
    """By variant and price: the least *net value*, which is value less the worth of the power."""
    behind: Floats
    """By depth and price: the worth of the demand, plus the net values of the variants chosen above."""
    ahead: Floats
    """By depth and price: the least sum of the net values of the blocks still to be chosen."""
    made: Records
    """By depth: a `NODE` of what the variants chosen above add to the reserve and the margin."""
    hoped: Records
    """By depth: a `NODE` of the most that the blocks still to be chosen could add."""
    order: Ints
    """By depth: the block's variants, most promising first."""
    tried: Ints
    """By depth: how many of the block's variants have been tried."""
    shortlist: Ints
    """The best commitments found, in order of bound, each as a variant for every block."""
    bounds: Floats
    """The bound of each commitment in the shortlist."""


class Simplex(NamedTuple):
    """The state of Nelder-Mead."""

    tally: Record
    """The same `TALLY` as that of the cost tables."""
    variables: Records
    """A `VARIABLE` for each dimension."""
    leaders: Ints
    """For each unit, the twin that it moves with, or the unit itself."""
    vertices: Floats
    """Each vertex's offsets from the origin, and then three rows of scratch."""
    values: Floats
    """The running value at each vertex."""
    origin: Records
    """The point from which this round started."""
    trial: Records
    """The point that was evaluated last."""


class Guesses(NamedTuple):
    """The initial guesses for Nelder-Mead that have been kept."""

    tally: Record
    """The same `TALLY` as that of the cost tables."""
    notes: Records
    """A `GUESS` record for each guess."""
    points: Records
    """The point of each guess."""
    next: Records
    """The point that is about to be offered."""
    trial: Records
    """Scratch: `next`, balanced by one choice of slack unit."""
    best: Records
    """Scratch: the best `trial` so far."""


class SupplyCurve(NamedTuple):
    """The blocks' hulls, and the supply curve that is merged from them."""

    hulls: Records
    """A `HULL` for each variant, and then one for all the variants of each block together."""
    entries: Ints
    """The vertices of all the hulls, as indices into `CostTables.entries`."""
    corners: Records
    """The curve's `CORNER` records, in order of power."""
    supplies: Records
    """A `SUPPLY` for each of the batteries' `POWERS`."""


class Workspace(NamedTuple):
    """All the working memory of one `Kernel`."""

    tables: CostTables
    sampling: Sampling
    levels: Records
    """A `LEVEL` for each cap on noise."""
    tree: Tree
    cells: Records
    """The convolution's table of `CELL` records: a row to begin with, and one after each block."""
    simplex: Simplex
    guesses: Guesses
    curve: SupplyCurve


def workspace(model: Model, budget: int) -> Workspace:
    """Allocate enough memory for the largest problem that the plant can pose."""
    specs = model.specs
    on_shafts = [specs[specs["shaft"] == shaft] for shaft in range(len(model.plant.shafts))]
    on_bus = specs[specs["shaft"] == THE_BUS]
    shaft_variants = [2 ** int(units["drives"].sum()) for units in on_shafts]
    blocks = len(on_bus) + len(on_shafts)
    variants = 2 * len(on_bus) + sum(shaft_variants)
    width = max([1, *map(len, on_shafts)])
    samples = 2 * POWER_STEPS + LIMIT_SAMPLES + specs["knots_kw"]["size"]
    speeds = np.where(on_bus["is_set"], SPEED_STEPS + 2 + on_bus["knots_rpm"]["size"], 1)
    options = int((speeds * samples[specs["shaft"] == THE_BUS] + 1).sum())
    options += MAX_SHAFT_OPTIONS * sum(shaft_variants)
    tally = np.zeros(1, TALLY)[0]
    tally["budget"] = budget
    return Workspace(
        tables=CostTables(
            tally,
            blocks=np.zeros(blocks, BLOCK),
            variants=np.zeros(variants, VARIANT),
            options=np.zeros(options, OPTION),
            powers_kw=np.zeros((options, width)),
            entries=np.zeros(options, ENTRY),
        ),
        sampling=Sampling(np.zeros((width, samples.max())), np.zeros(width, DIAL)),
        levels=np.zeros(MAX_LEVELS + 3, LEVEL),
        tree=_tree(blocks, variants, max([2, *shaft_variants])),
        cells=np.zeros((blocks + 1, MAX_CELLS), CELL),
        simplex=_simplex(tally, len(specs)),
        guesses=_guesses(tally, len(specs)),
        curve=SupplyCurve(
            np.zeros(variants + blocks, HULL),
            np.zeros(2 * options, np.int64),
            np.zeros(MAX_CELLS + int(samples.sum()), CORNER),
            np.zeros(POWERS, SUPPLY),
        ),
    )


def _tree(blocks: int, variants: int, most_in_a_block: int) -> Tree:
    return Tree(
        prices=np.zeros(PRICES),
        own=np.zeros((variants, PRICES)),
        behind=np.zeros((blocks + 1, PRICES)),
        ahead=np.zeros((blocks + 1, PRICES)),
        made=np.zeros(blocks + 1, NODE),
        hoped=np.zeros(blocks + 1, NODE),
        order=np.zeros((blocks, most_in_a_block), np.int64),
        tried=np.zeros(blocks + 1, np.int64),
        shortlist=np.zeros((SHORTLIST, blocks), np.int64),
        bounds=np.zeros(SHORTLIST),
    )


def _simplex(tally: Record, units: int) -> Simplex:
    most_variables = 2 * units
    return Simplex(
        tally,
        variables=np.zeros(most_variables, VARIABLE),
        leaders=np.zeros(units, np.int64),
        vertices=np.zeros((most_variables + 4, most_variables)),
        values=np.zeros(most_variables + 1),
        origin=np.zeros(units, POINT),
        trial=np.zeros(units, POINT),
    )


def _guesses(tally: Record, units: int) -> Guesses:
    return Guesses(
        tally,
        notes=np.zeros(GUESSES, GUESS),
        points=np.zeros((GUESSES, units), POINT),
        next=np.zeros(units, POINT),
        trial=np.zeros(units, POINT),
        best=np.zeros(units, POINT),
    )
