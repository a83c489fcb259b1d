"""The plant file as a whole."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, Self, TypeVar

from pydantic import Field, model_validator

from ems.plant.capabilities import Capabilities, StartStop, Storage
from ems.plant.components.battery import Battery
from ems.plant.components.fuel_cell import FuelCell
from ems.plant.components.prime_mover import Engine, Genset, PrimeMover
from ems.plant.components.renewable import Renewable
from ems.plant.components.shaft import Machine, Shaft
from ems.plant.components.shore import Shore
from ems.plant.components.unit import OnBus, Unit
from ems.plant.fuels import Bunkers, Burn, Fuel, FuelName, factors_with
from ems.plant.network import Bus, HeavyConsumer, LoadWeights, Tie, Zone
from ems.plant.operations import OperatingRules, Operation, ReserveRule
from ems.plant.particulars import Particulars
from ems.plant.weights import MODES, Weights
from ems.schema import (
    Format1,
    Fraction,
    Id,
    InputError,
    NonNegative,
    Place,
    Positive,
    Strict,
    require_known,
    suggestion,
)

FORMAT = 1
COMPONENTS: tuple[type[Unit], ...] = (Genset, Engine, Machine, Battery, Shore, FuelCell, Renewable)
"""Every kind of unit. Tables and traces list them in this order, so a new one goes last."""
GROUPS = tuple(component.group for component in COMPONENTS)
ONLY_BUS = "main"
"""The name of the bus of a plant that lists none."""
MAX_UNITS = 128
MAX_NETWORK = {"buses": 64, "ties": 96, "zones": 128}
"""The size limits are well above any real ship. A larger plant is a mistake, and would stall every cycle."""
MAX_ENGINES_ON_SHAFT = 6
MAX_MACHINES_ON_SHAFT = 4

U = TypeVar("U", bound=Unit)


class Equivalence(Strict):
    """The fuel that a kWh in the cells stands for."""

    charge_g_per_kwh: NonNegative | None = Field(
        default=None, description="Credit for charging. Default: the plant's best fuel rate."
    )
    discharge_g_per_kwh: NonNegative | None = Field(
        default=None, description="Price of discharging. Default: the plant's best fuel rate."
    )
    adaptive: bool = Field(
        default=True, description="The controller adapts the factors while sailing; false keeps those above."
    )


class ConventionalPms(Strict):
    """The ship's own power management system: its load-dependent start and stop, and what orders it takes."""

    start_load: Fraction = Field(
        default=0.85,
        ge=0.2,
        description="It starts another set above this part of the running sets' rating, ...",
    )
    start_delay_s: NonNegative = Field(default=10, description="... once that has lasted this long.")
    stop_load: Fraction = Field(
        default=0.7, gt=0, description="It stops a set if the others would be under this part of theirs, ..."
    )
    stop_delay_s: NonNegative = Field(default=120, description="... once that has lasted this long.")
    takes: Literal["kw", "priorities"] = Field(
        default="kw",
        description="For gensets: `kw` is `run` and `power_kw`; `priorities` is `priority` and `load`.",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.stop_load >= self.start_load:
            cause = f"must be under start_load ({self.start_load:g}), or each stop would bring a start"
            raise InputError(cause, ("stop_load",))
        return self


class Plant(Strict):
    """A ship's power plant. Each `count` has been expanded into its units."""

    format: Format1 = Field(description="The version of this file format.")
    name: str = Field(default="ship", description="Shown in summaries.")
    gensets: list[Genset] = Field(default=[], description="Generating sets.")
    shafts: list[Shaft] = Field(default=[], description="Propeller shafts that the PCS reports.")
    engines: list[Engine] = Field(default=[], description="Propulsion engines.")
    machines: list[Machine] = Field(default=[], description="Shaft motors and generators.")
    batteries: list[Battery] = Field(default=[], description="Batteries.")
    shore: list[Shore] = Field(default=[], description="Shore connections.")
    fuel_cells: list[FuelCell] = Field(default=[], description="Fuel cells.")
    renewables: list[Renewable] = Field(default=[], description="Solar panels and wind turbines.")
    buses: list[Bus] = Field(default=[], description="Default: one.")
    ties: list[Tie] = Field(default=[], description="Breakers and converters between buses.")
    zones: list[Zone] = Field(default=[], description="Default: an equal part of the load on each bus.")
    load_weights: LoadWeights = Field(default=LoadWeights(), description="Who goes short first.")
    heavy_consumers: list[HeavyConsumer] = Field(default=[], description="Loads that ask before they start.")
    reserve: ReserveRule = Field(
        default="largest_source",
        description="What the vital load must survive: a source's loss, also a bus's, or nothing.",
    )
    battery_reserve_s: NonNegative = Field(
        default=0,
        description="A battery is reserve for the power that it could hold this long, and through a start.",
    )
    reserve_for_bus_fault: bool = Field(
        default=True, description="Where it can, the reserve also covers all the sources on any one bus."
    )
    min_running_sets: int = Field(default=0, ge=0, le=64, description="Gensets on line in each island.")
    overload_risk: Fraction = Field(
        default=0.01,
        ge=1e-5,
        le=0.2,
        description="Lower buys more readiness. A kWh unserved costs the fuel of 0.5 / this kWh.",
    )
    min_margin_kw: NonNegative = Field(
        default=0, description="The units on line are kept ready for this rise in each island's load."
    )
    vital_endurance_s: NonNegative = Field(
        default=7200, description="After damage, batteries keep back what the vital load needs for this long."
    )
    vital_fraction: Fraction = Field(
        default=0.5, description="Without zones: the part of the auxiliary load that is vital."
    )
    equivalence: Equivalence = Field(default=Equivalence(), description="Battery equivalence factors.")
    conventional_pms: ConventionalPms = Field(
        default=ConventionalPms(),
        description="The ship's own PMS: its settings, and the orders that it takes.",
    )
    fuel_price_per_kg: Positive | None = Field(
        default=None, description="Of each fuel that has no price under `fuels`."
    )
    fuels: dict[FuelName, Fuel] = Field(default={}, description="By fuel: its price, and any of its factors.")
    carbon_price_per_kg: NonNegative = Field(default=0, description="Of CO2, from fuel and from shore power.")
    currency: Id | None = Field(default=None, description="Of all prices, such as `EUR`. It is only shown.")
    ship: Particulars | None = Field(default=None, description="Its type and size, for the emission rules.")
    displacement_t: Positive | None = Field(
        default=None, description="The simulator's ship inertia. Default: from propulsion power."
    )
    modes: dict[Id, Weights] = Field(default={}, description="The ship's own mission modes.")
    operations: dict[Id, Operation] = Field(default={}, description="By name: the rules that change in each.")

    @model_validator(mode="before")
    @classmethod
    def _check_format(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if "format" not in data:
            raise InputError(f"a plant file starts with 'format: {FORMAT}'")
        if isinstance(data["format"], int) and data["format"] > FORMAT:
            raise InputError(f"this release reads format {FORMAT}; upgrade shipboard-ems", ("format",))
        return {key: value for key, value in data.items() if value is not None or key not in cls.model_fields}

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_size()
        self._check_network()
        self._check_unit_buses()
        self._check_ids()
        self._check_shaft_references()
        for group in GROUPS:
            units = getattr(self, group)
            units[:] = [one for unit in units for one in _expanded(unit)]
        self._check_drives()
        self._check_sources()
        self._check_prices()
        self._check_heavy_consumers()
        self._check_operations()
        return self

    def _check_size(self) -> None:
        """This check comes first, since the work of the others grows faster than the plant."""
        for group, most in MAX_NETWORK.items():
            if (listed := len(getattr(self, group))) > most:
                raise InputError(f"lists {listed} {group}, but a plant may have at most {most}", (group,))
        counts = {group: sum(unit.count or 1 for unit in getattr(self, group)) for group in GROUPS}
        if (units := sum(counts.values())) > MAX_UNITS:
            cause = f"the plant has {units} units, each 'count' included, but may have at most {MAX_UNITS}"
            raise InputError(cause, (max(GROUPS, key=lambda group: counts[group]),))

    def _check_sources(self) -> None:
        able = self.capabilities
        self._check_least_sets(self.min_running_sets, ())
        has_source = any(one.shaft is None and not one.is_intermittent for one in able)
        has_shaft_generator = any(one.drives for one in able) and any(one.converts for one in able)
        if not (has_source or has_shaft_generator):
            raise InputError("nothing supplies the bus; list at least one genset or battery")

    def _check_prices(self) -> None:
        bunkers = self.bunkers
        unpriced = [name for name in bunkers.aboard if bunkers.factors[name].price_per_kg is None]
        if unpriced and any(fuel.price_per_kg for fuel in self.fuels.values()):
            cause = f"'{unpriced[0]}' is burnt, and has no price; give it one, or give 'fuel_price_per_kg'"
            raise InputError(cause, ("fuels",))
        for unit, able in zip(self.units, self.capabilities, strict=True):
            if able.purchase and able.purchase.is_priced and self.lacks_fuel_prices:
                cause = f"a price for {unit.kind} power needs the plant's 'fuel_price_per_kg'"
                raise InputError(cause, (unit.group,))
        if self.carbon_price_per_kg:
            self.require_prices(("carbon_price_per_kg",))
        for name, weights in self.modes.items():
            if weights.cost:
                self.require_prices(("modes", name, "cost"))

    def require_prices(self, place: Place) -> None:
        if not self.has_prices:
            keys = "'fuel_price_per_kg'" if self.starters else "shore 'price_per_kwh'"
            raise InputError(f"needs prices; give plant '{self.name}' its {keys}", place)

    def _check_least_sets(self, least: int, place: Place) -> None:
        sets = sum(one.is_set for one in self.capabilities)
        if least > sets:
            raise InputError(f"is more than the plant's {sets} gensets", (*place, "min_running_sets"))

    def _check_heavy_consumers(self) -> None:
        for index, consumer in enumerate(self.heavy_consumers):
            place = ("heavy_consumers", index, "bus")
            self._check_buses([consumer.bus] if consumer.bus else [], place)
            if (consumer.bus or self.bus_ids[0]) not in self._zone_homes():
                raise InputError("is the first bus of no zone; add a zone for this load", place)

    def _check_operations(self) -> None:
        starters = [self.units[place].id for place in self.starters]
        for name, operation in self.operations.items():
            place = ("operations", name)
            self._check_least_sets(operation.min_running_sets or 0, place)
            for position, unit in enumerate(operation.keep_running):
                require_known("genset or engine", unit, starters, (*place, "keep_running", position))
            for position, unit in enumerate(operation.barred):
                require_known("unit", unit, self.index, (*place, "barred", position))

    def _check_ids(self) -> None:
        seen: set[str] = set()
        for group in GROUPS:
            for index, entry in enumerate(getattr(self, group)):
                for unit in _expanded(entry):
                    if unit.id in seen:
                        raise InputError(f"two units are called '{unit.id}'", (group, index, "id"))
                    if unit.id in ("load", "unserved"):
                        raise InputError(f"'{unit.id}' is taken by a column of traces", (group, index, "id"))
                    seen.add(unit.id)

    def _check_network(self) -> None:
        for group in ("shafts", "buses", "ties", "zones", "heavy_consumers"):
            seen: set[str] = set()
            for index, entry in enumerate(getattr(self, group)):
                if entry.id in seen:
                    raise InputError(f"two {group} are called '{entry.id}'", (group, index, "id"))
                seen.add(entry.id)
        for group in ("ties", "zones"):
            for index, entry in enumerate(getattr(self, group)):
                self._check_buses(entry.buses, (group, index, "buses"))
                if len(set(entry.buses)) < len(entry.buses):
                    raise InputError("names the same bus twice", (group, index, "buses"))
        if self.zones and not any(any(zone.load_kw.as_list()) for zone in self.zones):
            raise InputError("no zone has any load; give each its 'load_kw' by class", ("zones",))
        if self.zones and "vital_fraction" in self.model_fields_set and self.vital_fraction != 0.5:
            raise InputError("has no effect beside 'zones', whose loads have classes", ("vital_fraction",))

    def _check_unit_buses(self) -> None:
        for group in GROUPS:
            for index, unit in enumerate(getattr(self, group)):
                if isinstance(unit, OnBus):
                    names = [unit.bus] if isinstance(unit.bus, str) else unit.bus or []
                    self._check_buses(names, (group, index, "bus"))
                    if isinstance(unit.bus, list) and len(names) != (unit.count or 1):
                        cause = f"lists {len(names)} buses for {unit.count or 1} units; give one, or one each"
                        raise InputError(cause, (group, index, "bus"))

    def _check_buses(self, names: Sequence[str], place: Place) -> None:
        if not names and len(self.buses) > 1:
            raise InputError(f"is missing; choose from: {', '.join(self.bus_ids)}", place)
        for name in names:
            if name not in self.bus_ids:
                cure = suggestion(name, [bus.id for bus in self.buses])
                raise InputError(f"no bus '{name}' is listed under 'buses'; {cure}", place)

    def _check_shaft_references(self) -> None:
        known = [shaft.id for shaft in self.shafts]
        for group in GROUPS:
            for index, unit in enumerate(getattr(self, group)):
                shaft = unit.capabilities().shaft
                if shaft is not None and shaft not in known:
                    cause = f"no shaft '{shaft}' is listed under 'shafts'; {suggestion(shaft, known)}"
                    raise InputError(cause, (group, index, "shaft"))

    def _check_drives(self) -> None:
        for index, shaft in enumerate(self.shafts):
            on_shaft = [one for one in self.capabilities if one.shaft == shaft.id]
            engines = sum(one.drives for one in on_shaft)
            machines = sum(one.converts for one in on_shaft)
            if not engines and not machines:
                raise InputError(f"no engine or machine drives '{shaft.id}'", ("shafts", index))
            if engines > MAX_ENGINES_ON_SHAFT or machines > MAX_MACHINES_ON_SHAFT:
                most = f"{MAX_ENGINES_ON_SHAFT} engines and {MAX_MACHINES_ON_SHAFT} machines"
                raise InputError(f"a shaft takes at most {most}", ("shafts", index))

    @cached_property
    def units(self) -> list[Unit]:
        """Every list that holds something of each unit has this order. Nothing else may be assumed of it."""
        return [unit for group in GROUPS for unit in getattr(self, group)]

    @cached_property
    def capabilities(self) -> list[Capabilities]:
        """What each of the `units` can do."""
        return [unit.capabilities() for unit in self.units]

    @cached_property
    def reading_groups(self) -> list[tuple[str, str]]:
        """Where telemetry has its units' readings: each system, with the group in its message."""
        return list(dict.fromkeys([(unit.system, unit.group) for unit in self.units]))

    @cached_property
    def ids_by_group(self) -> dict[str, list[str]]:
        """For each list of things that telemetry may name."""
        groups = (*GROUPS, "shafts", "ties", "zones", "heavy_consumers")
        return {"buses": self.bus_ids} | {group: [one.id for one in getattr(self, group)] for group in groups}

    def where(self, test: Callable[[Capabilities], object]) -> list[int]:
        """The places of the units whose capabilities pass a test."""
        return [place for place, able in enumerate(self.capabilities) if test(able)]

    @cached_property
    def starters(self) -> dict[int, StartStop]:
        """The units that are started and stopped, by their places."""
        return {place: able.start_stop for place, able in enumerate(self.capabilities) if able.start_stop}

    @cached_property
    def stores(self) -> dict[int, Storage]:
        """The units that store energy, by their places."""
        return {place: able.storage for place, able in enumerate(self.capabilities) if able.storage}

    def ids_of(self, places: Iterable[int]) -> str:
        """As a list in words."""
        return ", ".join([self.units[place].id for place in sorted(places)])

    @cached_property
    def movers(self) -> list[PrimeMover]:
        """The units that burn fuel, and are started and stopped."""
        return [unit for unit in self.units if isinstance(unit, PrimeMover)]

    @cached_property
    def bunkers(self) -> Bunkers:
        installed_kw: Counter[FuelName] = Counter()
        for able in self.capabilities:
            if firing := able.rates.firing:
                installed_kw.update(dict.fromkeys(firing.fuels, 0))
                installed_kw[firing.fuel] += round(able.rated_kw)
        aboard = sorted(installed_kw, key=lambda name: (-installed_kw[name], name))
        factors = factors_with(self.fuels, self.fuel_price_per_kg)
        return Bunkers(factors, tuple(aboard), self.carbon_price_per_kg)

    @cached_property
    def burns(self) -> dict[int, tuple[Burn, ...]]:
        """By the place of each unit that burns fuel: on its own fuel, and on any pilot fuel alone."""
        firings = enumerate(able.rates.firing for able in self.capabilities)
        return {place: self.bunkers.burns(firing) for place, firing in firings if firing}

    @cached_property
    def lacks_fuel_prices(self) -> bool:
        """It burns fuel that has no price, so nothing can be weighed against that in money."""
        return any(self.bunkers.factors[name].price_per_kg is None for name in self.bunkers.aboard)

    @cached_property
    def has_prices(self) -> bool:
        """Its energy has a price, so that money can be counted."""
        if self.bunkers.aboard:
            return not self.lacks_fuel_prices
        return any(able.purchase and able.purchase.is_priced for able in self.capabilities)

    @cached_property
    def demand_prices(self) -> dict[int, float]:
        """By the place of each shore connection that has a demand charge: the price of a kW for a month."""
        purchases = enumerate(able.purchase for able in self.capabilities)
        return {i: one.demand_price_per_kw for i, one in purchases if one and one.demand_price_per_kw}

    @cached_property
    def index(self) -> dict[str, int]:
        """Each unit's place in `units`."""
        return {unit.id: place for place, unit in enumerate(self.units)}

    @property
    def bus_ids(self) -> list[str]:
        return [bus.id for bus in self.buses] or [ONLY_BUS]

    def _zone_homes(self) -> list[str]:
        """A plant that lists no zones has one on each bus."""
        return [(zone.buses or self.bus_ids)[0] for zone in self.zones] or self.bus_ids

    def zone_of(self, consumer: HeavyConsumer) -> int:
        """The place of the zone whose load it is a part of."""
        return self._zone_homes().index(consumer.bus or self.bus_ids[0])

    @cached_property
    def rules(self) -> dict[str | None, OperatingRules]:
        """By operation. Under None are those that hold while no operation is chosen."""
        must_run = frozenset(self.units[place].id for place, one in self.starters.items() if one.must_run)
        own = OperatingRules(
            self.reserve, self.min_running_sets, self.min_margin_kw, self.battery_reserve_s, must_run
        )
        return {None: own, **{name: own.changed_by(operation) for name, operation in self.operations.items()}}

    @cached_property
    def all_modes(self) -> dict[str, Weights]:
        """Without prices there is no mode `cost`."""
        built_in = {name: weights for name, weights in MODES.items() if self.has_prices or not weights.cost}
        return {name: weights.scaled() for name, weights in (built_in | self.modes).items()}


def with_changed_units(plant: Plant, changes: Mapping[str, Mapping[str, float]]) -> Plant:
    """A copy in which some units, by id, have other values for some keys."""
    if not changes:
        return plant
    given = {key: getattr(plant, key) for key in plant.model_fields_set}
    for group in GROUPS:
        given[group] = [unit.model_copy(update=changes.get(unit.id)) for unit in getattr(plant, group)]
    return Plant.model_validate(given)


def _expanded(unit: U) -> list[U]:
    names = [unit.id] if unit.count is None else [f"{unit.id}{n + 1}" for n in range(unit.count)]
    buses = unit.bus if isinstance(unit, OnBus) and isinstance(unit.bus, list) else None
    return [
        unit.model_copy(update={"id": name, "count": None} | ({"bus": buses[n]} if buses else {}))
        for n, name in enumerate(names)
    ]
