"""Alarms: what the engineer on watch should know of, and has acknowledged."""

import math
import secrets
from collections.abc import Collection, Iterable, Iterator
from typing import Literal, NamedTuple

from ems.planning.plan import Plan
from ems.plant.grid import Grid
from ems.plant.model import Model
from ems.plant.objectives import OBJECTIVES, place_of
from ems.plant.plant import Plant
from ems.signals import PmsTelemetry, Setpoints, Snapshot, Status
from ems.signals.crew_orders import under_orders
from ems.signals.limits import LIMITS, REPORTED
from interfaces.mqtt.topics import GATEWAY_NOT_WRITING, PMS_NOT_FOLLOWING, has_system
from interfaces.operations import consumer_states, failure, uncovered
from interfaces.ties import tie_loads
from interfaces.watch.scene import Scene, cut_off_units, dead_buses, partly_dark_zones, suspects
from interfaces.wording import IDLE_KW, WARNINGS, drift, listed

# Which units or ties break a limit. The setpoints name only the limit, so this is read from their orders.


_CEILINGS = {limit.name: limit.ceiling_on for limit in LIMITS if limit.ceiling_on}


class Breaches:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._model = Model(plant) if _has_signatures(plant) else None
        self._last: tuple[Setpoints, float] | None = None
        self._stopped_s: dict[int, float] = {}
        self._unrested: set[int] = set()
        self._too_fast: list[int] = []

    def note(self, now: Setpoints, now_s: float) -> None:
        """Follow the setpoints, for the limits that no single message shows."""
        plant = self._plant
        before, before_s = self._last or (None, 0.0)
        if now is before:
            return
        self._last = now, now_s
        if before is None:
            return
        # By the daemon's own clock if it can be, since messages may arrive in a bunch.
        elapsed_s = (now.time - before.time).total_seconds() if before.time and now.time else now_s - before_s
        for place, ran, runs in zip(plant.starters, before.runs(plant), now.runs(plant), strict=True):
            start_stop = plant.capabilities[place].start_stop
            rested_s = now_s - self._stopped_s.get(place, -math.inf)
            if ran and not runs:
                self._stopped_s[place] = now_s
                self._unrested.discard(place)
            elif runs and not ran and start_stop and rested_s < start_stop.min_off_s:
                self._unrested.add(place)
        if "min_off_s" not in now.unmet:
            self._unrested.clear()
        moves = zip(plant.capabilities, before.powers_kw(plant), now.powers_kw(plant), strict=True)
        self._too_fast = [
            place
            for place, (able, before_kw, kw) in enumerate(moves)
            if able.ramp_kw_per_s and abs(kw - before_kw) > able.ramp_kw_per_s * elapsed_s + IDLE_KW
        ]

    def units(self, limit: str, setpoints: Setpoints, snapshot: Snapshot | None) -> str:
        """Their ids. Empty for a limit on the whole plant, or where it cannot be told."""
        if limit == "tie_max_kw":
            loads = tie_loads(self._plant, None, setpoints)
            return ", ".join(name for name, load in loads.items() if load.is_beyond(0.0))
        return self._plant.ids_of(self._places(limit, setpoints, snapshot))

    def _places(self, limit: str, setpoints: Setpoints, snapshot: Snapshot | None) -> list[int]:
        plant = self._plant
        mission = under_orders(setpoints.mission, setpoints.orders)
        powers_kw = setpoints.powers_kw(plant)
        loaded = [place for place, kw in enumerate(powers_kw) if abs(kw) > IDLE_KW]
        running = [place for place, runs in zip(plant.starters, setpoints.runs(plant), strict=True) if runs]
        if limit == "barred":
            barred = mission.rules_for(plant).barred
            return [place for place in {*loaded, *running} if plant.units[place].id in barred]
        if limit == "min_kw":
            on_line = _on_line(plant, running, loaded, snapshot)
            return [place for place in on_line if powers_kw[place] < plant.capabilities[place].min_kw]
        if limit == "cross_feed":
            return [place for place in loaded if plant.capabilities[place].drives]
        if limit == "min_soc" and snapshot:
            socs = [getattr(reading, "soc", 1) for reading in snapshot.readings(plant)]
            return [place for place, soc in enumerate(socs) if soc <= (mission.limits.min_soc or 0)]
        if limit == "min_off_s":
            return list(self._unrested)
        if limit == "ramp_kw_per_s":
            return self._too_fast
        if limit in _CEILINGS:
            return self._over_ceiling(limit, running, setpoints, snapshot)
        return []

    def _over_ceiling(
        self, limit: str, running: list[int], setpoints: Setpoints, snapshot: Snapshot | None
    ) -> list[int]:
        """Those that are over it by themselves or, for a ceiling on a sum, all that add to that."""
        if self._model is None:
            return []
        plant = self._plant
        objective = place_of(_CEILINGS[limit])
        powers_kw = setpoints.powers_kw(plant)
        values = {
            place: self._model.rates(place, _rpm(plant, place, setpoints, snapshot), powers_kw[place])[
                objective
            ]
            for place in running
        }
        is_of_the_loudest = OBJECTIVES[objective].total == "loudest"
        most = (getattr(setpoints.mission.limits, limit) or 0.0) if is_of_the_loudest else 0.0
        return [place for place, value in values.items() if value > most]


def _has_signatures(plant: Plant) -> bool:
    return any(able.rates and able.rates.maps.keys() & _CEILINGS.values() for able in plant.capabilities)


def _rpm(plant: Plant, place: int, setpoints: Setpoints, snapshot: Snapshot | None) -> float:
    """As it is ordered, or else as its shaft turns, or else as it is rated."""
    unit = plant.units[place]
    able = plant.capabilities[place]
    if able.shaft and snapshot and snapshot.pcs:
        return abs(snapshot.pcs.shafts[able.shaft].speed_rpm) * able.gear_ratio
    return getattr(getattr(setpoints, unit.group)[unit.id], "speed_rpm", None) or able.rated_rpm


def _on_line(plant: Plant, running: list[int], loaded: list[int], snapshot: Snapshot | None) -> list[int]:
    """Those that are ordered to run, and are no longer starting."""
    readings = snapshot.readings(plant) if snapshot else None
    return [place for place in running if place in loaded or (readings and readings[place].running)]


# Finding the alarms in a scene


SYSTEMS = ("pms", "pcs", "bms")
BROKEN_LINKS = {
    GATEWAY_NOT_WRITING: "The gateway does not write the setpoints",
    PMS_NOT_FOLLOWING: "The PMS does not follow the setpoints",
}
_DAEMON = {
    "state_unreadable": "The EMS could not read its saved state",
    "state_not_saved": "The EMS cannot save its state",
    "journal_not_written": "The EMS cannot write its journal",
    "history_not_written": "The EMS cannot write its history",
    "history_damaged": "A part of the history is damaged",
    "orders_refused": "The crew's orders are not all in force",
    "second_daemon": "A second EMS is running",
    "not_heard": "The broker refuses the EMS's messages",
    "subscription_refused": "The broker refuses the EMS a subscription",
    "mission_out_of_order": "A mission came out of order",
    "mission_unfit": "A mission does not fit the plant file",
    "mode_unread": "The ship's signal for the mode cannot be read",
    "operation_unread": "The ship's signal for the operation cannot be read",
    "operation_overruled": "The ship's signal overrules the mission's operation",
}
SHORT_PART = 0.05
"""A shaft that lacks less than this part of its power raises no warning: a meter's noise would toggle it."""
_RESET = "to reset it, switch it to local and back to remote"
_FAULTS = {
    "failed_to_start": "failed to start",
    "not_following": "does not follow its setpoint",
    "silent": "has stopped reporting",
}
LIMIT_ALARMS = {limit.name: limit.alarm for limit in REPORTED}


class Alarm(NamedTuple):
    level: Literal["alarm", "warning"]
    text: str
    """It holds no figure that changes, so that it is logged and acknowledged once."""
    detail: str = ""
    """What may change while it stands."""
    unit: str | None = None
    rests_on: tuple[str, ...] = ()
    """What must be heard to know that it has cleared. `unheard` has the names."""


def unheard(plant: Plant, scene: Scene) -> set[str]:
    """Of all that an alarm may rest on. Fallback setpoints say nothing of what only the controller finds."""
    status = scene.status
    heard = {
        "broker": scene.is_connected,
        **{system: getattr(scene, system) or not has_system(plant, system) for system in SYSTEMS},
        "setpoints": scene.setpoints,
        "controller": scene.setpoints and not scene.setpoints.fallback,
        "status": status and status.state != "offline",
        "following": status and status.state == "online",
    }
    return {source for source, is_heard in heard.items() if not is_heard}


def is_ignored(scene: Scene) -> bool:
    """Whether the setpoints are known not to reach the plant."""
    status = scene.status
    return status is not None and any(name in status.causes for name in BROKEN_LINKS)


class AlarmFinder:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._plant = grid.plant
        self._breaches = Breaches(grid.plant)
        self._failed: set[str] = set()
        self._unavailable_since_s: dict[str, float] = {}
        self._cut_off_s: dict[str, float] = {}
        """By unit: when its bus was last seen faulted."""

    def alarms(self, scene: Scene, now_s: float, max_age_s: float) -> list[Alarm]:
        grid = self._grid
        plant = self._plant
        found = _resting_on(["broker"], _of_telemetry(plant, scene))
        blackouts = (f"Blackout: bus {name} has no source" for name in dead_buses(grid, scene.snapshot))
        found += _resting_on(SYSTEMS, (Alarm("alarm", text) for text in blackouts))
        found += self._of_units(scene, now_s, max_age_s)
        if scene.pms:
            found += _resting_on(["pms"], _of_network(grid, scene.pms, scene.commands))
        if setpoints := scene.setpoints:
            self._breaches.note(setpoints, now_s)
            found += _resting_on(["setpoints"], _of_shedding(setpoints))
            found += _resting_on(["setpoints"], self._of_dispatch(scene, setpoints))
            found += _resting_on(["controller"], _of_controller(plant, scene, setpoints))
            found += _resting_on(["setpoints"], _of_plan(scene.plan))
        if scene.status and scene.status.state != "offline":
            found += _of_daemon(scene.status)
        return found

    def _of_units(self, scene: Scene, now_s: float, max_age_s: float) -> Iterator[Alarm]:
        """The alarm of a faulted bus stands for its units, which are unavailable for that reason alone.

        A unit's reading and its bus's may come in different messages, in either order. So a unit is not taken
        to have failed until the other message has had time to come.
        """
        plant = self._plant
        for name in cut_off_units(self._grid, scene.pms) if scene.pms else ():
            self._cut_off_s[name] = now_s
        for unit, able in zip(plant.units, plant.capabilities, strict=True):
            reading = scene.reading(unit, able)
            if reading is None:
                continue
            if reading.available:
                self._failed.discard(unit.id)
                self._unavailable_since_s.pop(unit.id, None)
                continue
            lasted_s = now_s - self._unavailable_since_s.setdefault(unit.id, now_s)
            has_lasted = unit.system == "pms" or not plant.buses or lasted_s >= max_age_s / 2
            if has_lasted and now_s - self._cut_off_s.get(unit.id, -math.inf) > max_age_s:
                self._failed.add(unit.id)
            if unit.id in self._failed:
                yield Alarm("alarm", f"{unit.id} is unavailable", unit=unit.id, rests_on=(unit.system,))

    def _of_dispatch(self, scene: Scene, setpoints: Setpoints) -> Iterator[Alarm]:
        for name in setpoints.unmet:
            units = self._breaches.units(name, setpoints, scene.snapshot)
            yield Alarm("warning", LIMIT_ALARMS.get(name, f"{name} is not kept"), units)
        if len(setpoints.islands) > 1:
            yield Alarm("warning", f"The network is in {len(setpoints.islands)} islands")
        if setpoints.fallback:
            yield Alarm("warning", "The optimiser failed or was late: this is the baseline dispatch")
        if failures := uncovered(self._plant, setpoints):
            yield Alarm(
                "alarm", "A single failure would lose vital load", listed(list(map(failure, failures)))
            )


def _resting_on(sources: Iterable[str], alarms: Iterable[Alarm]) -> list[Alarm]:
    return [alarm._replace(rests_on=tuple(sources)) for alarm in alarms]


def _of_telemetry(plant: Plant, scene: Scene) -> Iterator[Alarm]:
    for system in SYSTEMS if scene.is_connected else ():
        if has_system(plant, system) and getattr(scene, system) is None:
            detail = "its time stands still or goes back" if system in scene.standing_still else ""
            yield Alarm("alarm", f"No fresh data from the {system.upper()}", detail)


def _of_network(grid: Grid, pms: PmsTelemetry, commands: Setpoints | None) -> Iterator[Alarm]:
    """Ties go by their meters. An overload that is only expected is in `unmet`, which has its own warning."""
    for name, bus in pms.buses.items():
        if not bus.available:
            yield Alarm("alarm", f"Bus {name} is faulted")
    if zones := partly_dark_zones(grid, pms):
        yield Alarm("warning", f"Non-vital load is dark in {', '.join(zones)}")
    for name, load in tie_loads(grid.plant, pms, commands).items():
        if load.is_measured and load.is_overloaded:
            detail = f"{abs(load.kw or 0):,.0f} kW for a limit of {load.max_kw:,.0f}"
            yield Alarm("alarm", f"Tie {name} is overloaded", detail)


def _of_shedding(setpoints: Setpoints) -> Iterator[Alarm]:
    for name, shaft in setpoints.shafts.items():
        if shaft.short_kw > max(SHORT_PART * shaft.power_limit_kw, IDLE_KW):
            yield Alarm("warning", f"Shaft {name} is short of power", f"by {shaft.short_kw:,.0f} kW")
    for name, kw in setpoints.shed_by_class_kw:
        if kw > IDLE_KW and name == "vital":
            zones = ", ".join(zone for zone, one in setpoints.zones.items() if one.shed_kw.vital > IDLE_KW)
            where = f" in {zones}" if zones else ""
            yield Alarm("alarm", f"Vital load is shed{where}")
        elif kw > IDLE_KW:
            yield Alarm("warning", f"{name.replace('_', '-').capitalize()} load is shed")


def _of_controller(plant: Plant, scene: Scene, setpoints: Setpoints) -> Iterator[Alarm]:
    """Whether a unit is available is for telemetry to say, since setpoints repeat that a cycle later."""
    for name, fault in setpoints.faults.items():
        if fault in _FAULTS:
            yield Alarm("alarm", f"{name} {_FAULTS[fault]}", unit=name)
    for name, why in setpoints.locked_out.items():
        yield Alarm("alarm", f"{name} is locked out", f"{why}; {_RESET}", name)
    for suspect in suspects(setpoints):
        yield Alarm("warning", f"{suspect.name} is suspect", suspect.detail, suspect.id or None)
    for name, excess in setpoints.drifted.items():
        yield Alarm("warning", f"{name} has drifted", f"by its flow meter it burns {drift(excess)}", name)
    for name, words in setpoints.warnings.items():
        if name != "energy_short":
            yield Alarm("warning", WARNINGS.get(name, name))
        elif "least charge" in words:
            yield Alarm("alarm", "The batteries will fall below the least charge that is asked for")
        else:
            yield Alarm("alarm", WARNINGS[name])
    if (operation := setpoints.operation) and not operation.ready:
        yield Alarm("warning", f"Not ready for {operation.name}", "; ".join(operation.lacking))
    for name, state in consumer_states(plant, setpoints, scene.pms).items() if scene.pms else ():
        if state == "refused":
            yield Alarm("warning", f"{name} is refused", setpoints.heavy_consumers[name].reason, name)
    for name, limit in setpoints.care.items():
        yield Alarm("warning", f"{name} is beyond a care limit", limit, name)


def _of_plan(plan: Plan | None) -> Iterator[Alarm]:
    if plan and not plan.shortfall_proven:
        yield Alarm("warning", "The planner ran out of time before it found a way to the port")
    elif plan and plan.shortfall_nm:
        yield Alarm("warning", "The port cannot be reached by the deadline")


def _of_daemon(status: Status) -> Iterator[Alarm]:
    for name in status.raised:
        cause = status.causes.get(name, "")
        if name in BROKEN_LINKS:
            yield Alarm("alarm", BROKEN_LINKS[name], cause.partition(": ")[2], rests_on=("following",))
        else:
            yield Alarm("warning", _DAEMON.get(name, name), cause, rests_on=("status",))


# The alarms that stand, and which of them someone has acknowledged.


class Standing(NamedTuple):
    alarm: Alarm
    id: str
    """Of this occurrence. An alarm that clears and comes again must be acknowledged again."""
    is_acknowledged: bool = False
    is_unknown: bool = False
    """What it rests on is no longer heard, so nobody can tell whether it has cleared."""


class Annunciator:
    def __init__(self) -> None:
        self._standing: dict[str, Standing] = {}

    @property
    def standing(self) -> list[Standing]:
        """Alarms first, then warnings, then those that are unknown."""
        return sorted(self._standing.values(), key=lambda one: (one.is_unknown, one.alarm.level))

    def update(self, alarms: list[Alarm], unheard: Collection[str]) -> None:
        """An alarm that is not among `alarms` has cleared, unless it rests on something that is `unheard`."""
        before = self._standing
        self._standing = {}
        for alarm in alarms:
            known = before.get(alarm.text) or Standing(alarm, secrets.token_hex(4))
            self._standing[alarm.text] = known._replace(alarm=alarm, is_unknown=False)
        for text, one in before.items():
            if text not in self._standing and any(source in unheard for source in one.alarm.rests_on):
                self._standing[text] = one._replace(is_unknown=True)

    def acknowledge(self, ids: Collection[str]) -> list[Alarm]:
        """Only those that the page had shown, and not one that has come since. Returns them."""
        chosen = [one for one in self.standing if one.id in ids and not one.is_acknowledged]
        for one in chosen:
            self._standing[one.alarm.text] = one._replace(is_acknowledged=True)
        return [one.alarm for one in chosen]
