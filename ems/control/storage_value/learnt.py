"""The value function over the learnt forecast.

It is never solved from scratch while the programme keeps its shape: each round of value iteration goes on
from the last result, and so looks some steps further ahead.
"""

import numpy as np

from ems.control import tuning
from ems.control.cycle import Setup
from ems.control.load_forecast.chain import ChainStates, chain_of
from ems.control.load_forecast.history import History, LoadPosition, StoredArray
from ems.control.load_forecast.point import LoadPoint
from ems.control.load_forecast.risk import LegRisks, risks_by_state
from ems.control.storage_value.programme import IslandProgramme
from ems.frozen import Frozen
from ems.jit import Floats


class LearntValues(Frozen):
    """The value function for every state of the load, as value iteration has left it."""

    programme: int
    """The `name` of the programme that the values are for."""
    shape: int
    """That programme's `shape`."""
    states: ChainStates
    after: StoredArray
    """The cost still to come after a step, by state of the load, commitment and level of charge."""
    leg_risks: LegRisks
    age_s: float = 0.0
    """The time since the last round of value iteration."""

    def of(self, band: int, leg_s: float) -> Floats:
        """The values by commitment and level of charge, for a leg of this age in this band."""
        state, older = divmod(self.states.place_of(band, leg_s), 1)
        values: Floats = self.after[int(state)]
        return values + older * (self.after[int(state) + 1] - values) if older else values


def kept_warm(
    setup: Setup,
    programme: IslandProgramme,
    history: History,
    position: LoadPosition,
    before: LearntValues | None,
    passed_s: float,
) -> LearntValues:
    """The values, after another round of value iteration if one is due.

    A round is due when the programme or the load's band is new. Otherwise rounds grow rarer as the history
    grows, since each new tick then changes the forecast less.
    """
    due_s = max(setup.relearn_s, len(history.rows) * setup.tick_s / tuning.LONGEST_HORIZON)
    is_recent = before and before.age_s + passed_s < due_s - 1e-6
    if before and is_recent and before.programme == programme.name and position.band in before.states.bands:
        return before._replace(age_s=before.age_s + passed_s)
    chain = chain_of(setup, history, position)
    states = chain.states
    prices = np.array([refill_g_per_kws(programme, point, history.at_sea_s) for point in states.points])
    ends = -prices[chain.slots, None] * programme.stored_kws
    work = tuning.WORK
    if before and before.shape == programme.shape:
        ages = zip(chain.slots.tolist(), chain.ages_s.tolist(), strict=True)
        places = [round(before.states.place_of(states.bands[slot], age_s)) for slot, age_s in ages]
        after = before.after[places]
    else:
        after = np.array([programme.values_at_price(price) for price in prices[chain.slots]])
        work *= tuning.REVIEWS_IN_STEP
    tables = programme.stacked([programme.table_at(point) for point in states.points])
    risks_kw, leg_risks = risks_by_state(setup, history, chain, tables["headroom_kw"].copy())
    after = programme.sweep(tables, chain, risks_kw, ends, after, work)
    return LearntValues(programme.name, programme.shape, states, after, leg_risks)


def if_unplugged(programme: IslandProgramme, point: LoadPoint, after: Floats) -> Floats:
    """Steepen the value function at the quay, so that cheap shore energy is taken at once.

    The cable may be pulled at any moment. So stored energy is valued at least half way from its price ashore
    to its value at sea, which is enough to charge from the shore but too little to run a set for.
    """
    ashore = programme.energy_weight * programme.shore_g_per_kws
    at_sea = refill_g_per_kws(programme, point, 0.0)
    if not (programme.values_energy and ashore < at_sea):
        return after
    return _steepened(after, (ashore + at_sea) / 2 * programme.level_kws)


def for_the_next_trip(programme: IslandProgramme, leaving: Floats, after: Floats) -> Floats:
    """Steepen the value function at the quay, so that the next trip's energy is bought even at a dear hour.

    The learnt values expect the usual price from the next step on, and so would put off charging until the
    ship had left. So each level of charge is worth at least what it is in `leaving`, the values as she
    leaves, up to the price of fuel. The trip may take more than usual, so some charge is kept back as well.
    """
    if not programme.values_energy:
        return after
    fuel_g = programme.energy_weight * programme.prices.best_g_per_kws * programme.level_kws
    kept_back_g = np.full(round(tuning.KEPT_BACK * (programme.levels - 1)), fuel_g)
    levels_g = np.append(kept_back_g, np.minimum(-np.diff(leaving.min(axis=0)), fuel_g))
    return _steepened(after, levels_g[: programme.levels - 1])


def _steepened(after: Floats, least_g: Floats | float) -> Floats:
    """The value function, with each level of charge worth at least `least_g` more than the level below."""
    lacking_g = np.maximum(least_g + np.diff(after).min(axis=0), 0.0)
    return np.asarray(after - np.append(0.0, lacking_g.cumsum()))


def refill_g_per_kws(programme: IslandProgramme, point: LoadPoint, at_sea_s: float) -> float:
    """What stored energy is worth where the look ahead ends: the price of the cheapest way to refill.

    A ship at the quay will leave, so it refills at the price of fuel. A plug-in ship at sea expects to refill
    ashore, though less so the longer it has been out. Energy that no engine can replace is priced as scarce.
    """
    aboard = programme.prices.aboard_g_per_kws
    at_sea = programme.energy_weight * programme.prices.best_g_per_kws
    if programme.is_plug_in and not point.is_ashore:
        ashore = programme.energy_weight * max(programme.shore_g_per_kws, 0.0)
        doubt = at_sea_s / (at_sea_s + tuning.SHORE_PATIENCE_S)
        return min(ashore + (at_sea - ashore) * doubt, at_sea)
    if programme.engines_kw == 0:
        return tuning.SCARCE * max(aboard, programme.shore_g_per_kws if programme.is_plug_in else 0.0)
    if not point.is_ashore and programme.values_energy and programme.needs_batteries(point):
        return tuning.SCARCE * aboard
    return at_sea
