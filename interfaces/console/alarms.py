"""Who is in command, and what the engineer on watch should know of."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from ems.plant.grid import Grid
from ems.signals import Setpoints, Snapshot
from interfaces.console.hearing import Hearing
from interfaces.console.mimic import cut_off_units, dead_buses, partly_dark_zones
from interfaces.wording import IDLE_KW

_DAEMON = {
    "state_unreadable": "The EMS could not read its saved state",
    "state_not_saved": "The EMS cannot save its state",
    "journal_not_written": "The EMS cannot write its journal",
    "second_daemon": "A second EMS is running",
    "not_heard": "The broker refuses the EMS's messages",
}
_FAULTS = {
    "unavailable": "is unavailable",
    "failed_to_start": "failed to start",
    "not_following": "does not follow its setpoint",
    "silent": "has stopped reporting",
}
_LIMITS = {
    "min_kw": "A set runs under its least load",
    "barred": "A barred unit is in use",
    "min_soc": "A battery is under the mission's least charge",
    "cross_feed": "One engine drives both shafts",
    "max_noise_db": "Noise is over the mission's ceiling",
    "max_ir": "Infrared is over the mission's ceiling",
    "reserve": "The reserve does not cover the vital load",
    "min_running_sets": "Too few sets are running",
    "ramp_kw_per_s": "A set is loaded faster than its ramp",
    "min_off_s": "A set was started before it had rested",
}


class Alarm(NamedTuple):
    level: Literal["alarm", "warning"]
    text: str
    """It holds no figure that changes, so that it is logged once."""


class Command(NamedTuple):
    is_well: bool
    label: str
    meaning: str = ""


def command(hearing: Hearing) -> Command:
    voice = hearing.voice
    status, so = (
        voice.status.message,
        "No advice is given." if hearing.is_advisory else "The PMS is on its own.",
    )
    if not hearing.is_connected:
        return Command(
            False, "NO CONNECTION TO THE BROKER", "The state of the plant and of the EMS is unknown."
        )
    if hearing.setpoints:
        return Command(True, "EMS advising only" if hearing.is_advisory else "EMS in command")
    if status and status.state == "offline":
        return Command(False, "EMS OFFLINE", f"{status.reason.capitalize()}. {so}")
    if hearing.is_silent:
        return Command(False, "EMS NOT HEARD", f"It is not running, or has hung. {so}")
    if voice.setpoints.refusal == "wrong_plant":
        return Command(False, "WRONG PLANT", "The EMS's setpoints do not fit this console's --plant.")
    if status and status.state == "standby":
        return Command(False, "EMS ON STANDBY", f"{status.reason[:1].upper()}{status.reason[1:]}. {so}")
    return Command(False, "NO SETPOINTS", so)


def alarms(grid: Grid, hearing: Hearing) -> list[Alarm]:
    """The gravest first."""
    state, snapshot, setpoints = command(hearing), hearing.snapshot, hearing.setpoints
    found = [] if state.is_well else [Alarm("alarm", state.label)]
    if hearing.is_connected:
        stale = [one.topic[-3:].upper() for one in hearing.inbox.telemetry if not hearing.fresh(one)]
        found += [Alarm("alarm", f"No fresh data from the {system}") for system in stale]
        if hearing.inbox.mission.refusal:
            found.append(Alarm("warning", "The last mission was refused; the one before stays"))
    found += [Alarm("alarm", f"Blackout: bus {name} has no source") for name in dead_buses(grid, hearing)]
    found += [
        *(_of_shedding(setpoints) if setpoints else ()),
        *(_of_plant(grid, snapshot) if snapshot else ()),
        *(_of_ems(hearing, setpoints) if setpoints else ()),
    ]
    cut_off = cut_off_units(grid, snapshot.pms) if snapshot else []
    implied = {f"{name} {_FAULTS['unavailable']}" for name in cut_off}  # by the alarm of their bus
    found = [alarm for alarm in found if alarm.text not in implied]
    return sorted(dict.fromkeys(found), key=lambda alarm: alarm.level)


def _of_plant(grid: Grid, snapshot: Snapshot) -> Iterator[Alarm]:
    for name, bus in snapshot.pms.buses.items():
        if not bus.available:
            yield Alarm("alarm", f"Bus {name} is faulted")
    for name, reading in zip(grid.plant.index, snapshot.readings(grid.plant), strict=True):
        if not reading.available:
            yield Alarm("alarm", f"{name} {_FAULTS['unavailable']}")
    if zones := partly_dark_zones(grid, snapshot.pms):
        yield Alarm("warning", f"Non-vital load is dark in {', '.join(zones)}")


def _of_shedding(setpoints: Setpoints) -> Iterator[Alarm]:
    for name, kw in setpoints.shed_by_class_kw:
        if kw > IDLE_KW and name == "vital":
            zones = ", ".join(zone for zone, one in setpoints.zones.items() if one.shed_kw.vital > IDLE_KW)
            yield Alarm("alarm", "Vital load is shed" + (zones and f" in {zones}"))
        elif kw > IDLE_KW:
            yield Alarm("warning", f"{name.replace('_', '-').capitalize()} load is shed")


def _of_ems(hearing: Hearing, setpoints: Setpoints) -> Iterator[Alarm]:
    voice = hearing.voice
    yield from (Alarm("alarm", f"{name} {_FAULTS[fault]}") for name, fault in setpoints.faults.items())
    yield from (Alarm("warning", _LIMITS.get(name, f"{name} is not kept")) for name in setpoints.unmet)
    if len(setpoints.islands) > 1:
        yield Alarm("warning", f"The network is in {len(setpoints.islands)} islands")
    if setpoints.fallback:
        yield Alarm("warning", "The optimiser failed or was late: this is the baseline dispatch")
    if voice.plan.message and voice.plan.message.shortfall_nm:
        yield Alarm("warning", "The port cannot be reached by the deadline")
    for name in voice.status.message.alarms if voice.status.message else ():
        yield Alarm("warning", _DAEMON.get(name, name))
