"""The telemetry, the mission and the crew's orders at one moment."""

import operator
from itertools import repeat

from pydantic import Field

from ems.plant.plant import Plant
from ems.schema import InputError, Place, Strict
from ems.signals.crew_orders import CrewOrder, under_orders
from ems.signals.mission import DEFAULT_MISSION, Mission
from ems.signals.telemetry import BmsTelemetry, PcsTelemetry, PmsTelemetry, UnitReading, check_telemetry

NO_READING = UnitReading()
"""Stands for a unit that telemetry does not speak of."""


class Snapshot(Strict):
    """Everything that one decision rests on."""

    pms: PmsTelemetry
    pcs: PcsTelemetry | None = None
    bms: BmsTelemetry | None = None
    mission: Mission = DEFAULT_MISSION
    orders: tuple[CrewOrder, ...] = Field(default=(), exclude_if=operator.not_)
    """The crew's. They are taken to be in force, whatever their `until`."""

    @property
    def mission_under_orders(self) -> Mission:
        return under_orders(self.mission, self.orders)

    def check_against(self, plant: Plant) -> None:
        """Refuse a snapshot that is not of this plant."""
        stores = [] if self.bms else [unit for unit in plant.units if unit.system == "bms"]
        for source, needed in (("pcs", plant.shafts), ("bms", stores)):
            if needed and getattr(self, source) is None:
                ids = ", ".join(unit.id for unit in needed)
                raise InputError(f"is missing; the plant needs readings of {ids}", (source,))
        for source in ("pms", "pcs", "bms"):
            if telemetry := getattr(self, source):
                check_telemetry(telemetry, plant, (source,))
        self.mission.check_against(plant, ("mission",))
        for position, order in enumerate(self.orders):
            order.check_against(plant, ("orders", position))

    def readings(self, plant: Plant) -> list[UnitReading]:
        """A reading for each of the plant's units, in their order."""
        known: dict[str, UnitReading] = {}
        for system, group in plant.reading_groups:
            if telemetry := getattr(self, system):
                known |= getattr(telemetry, group)
        return list(map(known.get, plant.index, repeat(NO_READING)))


class QuickCheck:
    """The checks that a controller can afford in every cycle. `Snapshot.check_against` makes them all."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._systems = []
        """Each with its name, its groups of readings, the plant's ids in those, and a picker of them."""
        for system, model in (("pms", PmsTelemetry), ("pcs", PcsTelemetry), ("bms", BmsTelemetry)):
            groups = [group for group in model.model_fields if group in plant.ids_by_group]
            groups += groups[:1]  # an `itemgetter` of one key would give no tuple
            ids = [frozenset(plant.ids_by_group[group]) for group in groups]
            self._systems.append((system, groups, ids, operator.itemgetter(*groups)))

    def check_mode_and_operation(self, mission: Mission) -> None:
        """No decision can be made without their weights and rules."""
        plant = self._plant
        if mission.operation not in plant.rules or (mission.mode or "fuel") not in plant.all_modes:
            Mission(mode=mission.mode, operation=mission.operation).check_against(plant, ("mission",))

    def dates(self, mission: Mission) -> list[Place]:
        """The places at which a mission names a moment, which only a controller with a calendar can use."""
        keys = ("silent_leg", "soc_target", "shore_arrival", "voyage", "forecast")
        return [("mission", key, "at") for key in keys if (part := getattr(mission, key)) and part.at]

    def unknown_ids(self, snapshot: Snapshot) -> list[Place]:
        """The places at which a snapshot names something that the plant does not have."""
        places: list[Place] = []
        for system, groups, ids, readings_of in self._systems:
            telemetry = getattr(snapshot, system)
            if telemetry and not all(map(frozenset.issuperset, ids, readings_of(vars(telemetry)))):
                for group, own in zip(groups, ids, strict=True):
                    places += [(system, group, name) for name in getattr(telemetry, group) if name not in own]
        mission = snapshot.mission
        if mission.limits.barred or mission.on_fuel or snapshot.orders:
            named_units = [
                *(("mission", "limits", "barred", name) for name in mission.limits.barred),
                *(("mission", "on_fuel", name) for name in mission.on_fuel),
                *(("orders", "bar", order.bar) for order in snapshot.orders if order.bar),
            ]
            places += [place for place in named_units if place[-1] not in self._plant.index]
        return places
