"""A case for `ems plan`: a plant, its damage, and a passage."""

from typing import Any

from pydantic import Field

from ems.planning.plan import PlanRequest, ShorePeriod, check_shore
from ems.plant.plant import COMPONENTS, Plant
from ems.schema import Format1, Fraction, InputError, NonNegative, Strict, require_known
from ems.signals import Passage, Snapshot


class Damage(Strict):
    """What is out of use for the whole voyage."""

    units: list[str] = Field(default=[], description="Units that are lost.")
    buses: list[str] = Field(default=[], description="Buses that are faulted.")
    ties: list[str] = Field(default=[], description="Ties that are open.")


class Case(Strict):
    """A voyage to plan."""

    format: Format1 = Field(description="The version of this file format.")
    name: str = Field(default="voyage", description="Shown in summaries.")
    plant: Any = Field(
        default=None, description="A plant file's path from here, a bundled name, or a whole plant."
    )
    voyage: Passage = Field(description="It lasts for as many periods as its forecast.")
    operation: str | None = Field(default=None, description="One of the plant file's, for the whole voyage.")
    damage: Damage = Field(default=Damage(), description="Default: none.")
    soc: dict[str, Fraction] = Field(default={}, description="By battery. Default: its `soc_initial`.")
    running: list[str] = Field(default=[], description="Gensets and engines that need no start at first.")
    dwell_s: dict[str, NonNegative] = Field(
        default={}, description="By genset or engine: how long it has run, or rested. Default: long enough."
    )
    shore: list[ShorePeriod] = Field(default=[], description="The periods at the quay.")
    rest_at_ends: bool = Field(default=False, description="Ramps also bind from rest and back to rest.")

    def check_against(self, plant: Plant) -> None:
        self.voyage.check_against(plant, ("voyage",))
        if not self.voyage.aux_load_kw:
            raise InputError("is missing; give the load in each period", ("voyage", "aux_load_kw"))
        require_known("operation", self.operation, plant.operations, ("operation",))
        check_shore(self.shore, len(self.voyage.aux_load_kw), plant)
        starters = [plant.units[i] for i in plant.starters]
        for kind, names, known, place in (
            ("unit", self.damage.units, plant.units, ("damage", "units")),
            ("bus", self.damage.buses, plant.buses, ("damage", "buses")),
            ("tie", self.damage.ties, plant.ties, ("damage", "ties")),
            ("battery", self.soc, [plant.units[i] for i in plant.stores], ("soc",)),
            ("genset or engine", self.running, starters, ("running",)),
            ("genset or engine", self.dwell_s, starters, ("dwell_s",)),
        ):
            for name in names:
                require_known(kind, name, [one.id for one in known], place)

    def brief(self, plant: Plant) -> PlanRequest:
        """The request for this voyage's plan."""
        run_left_s = {}
        rest_left_s = {}
        for name, dwell_s in self.dwell_s.items():
            timing = plant.starters[plant.index[name]]
            if name in self.running:
                run_left_s[name] = max(timing.min_run_s - dwell_s, 0.0)
            else:
                rest_left_s[name] = max(timing.min_off_s - dwell_s, 0.0)
        return PlanRequest(
            state=self._first_state(plant),
            passage=self.voyage,
            rest_at_ends=self.rest_at_ends,
            shore=self.shore,
            run_left_s=run_left_s,
            rest_left_s=rest_left_s,
        )

    def _first_state(self, plant: Plant) -> Snapshot:
        """What the ship would report before it sails."""
        state: dict[str, dict[str, Any]] = {
            "pms": {
                "aux_load_kw": 0,
                "buses": {name: {"available": False} for name in self.damage.buses},
                "ties": {name: {"closed": False} for name in self.damage.ties},
            },
            "pcs": {"shafts": {shaft.id: {"power_kw": 0, "speed_rpm": 0} for shaft in plant.shafts}},
            "bms": {},
            "mission": {"mode": "fuel", "operation": self.operation},
        }
        for component in COMPONENTS:
            units = getattr(plant, component.group)
            state[component.system][component.group] = {unit.id: self._reading(unit.id) for unit in units}
        for battery in plant.batteries:
            state["bms"]["batteries"][battery.id]["soc"] = self.soc.get(battery.id, battery.first_soc)
        return Snapshot.model_validate(state)

    def _reading(self, name: str) -> dict[str, Any]:
        reading = {"available": name not in self.damage.units}
        if name in self.running:
            reading["running"] = True
        return reading
