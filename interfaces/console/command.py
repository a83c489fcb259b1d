"""Who is in command, and the alarms that only the console can raise."""

from collections.abc import Iterator
from typing import NamedTuple

from ems.signals import Status
from interfaces.console.telemetry_cache import ConsoleFeed
from interfaces.watch.alarms import BROKEN_LINKS, Alarm
from interfaces.wording import listed


class CommandState(NamedTuple):
    is_well: bool
    label: str
    meaning: str = ""


def command_state(cache: ConsoleFeed) -> CommandState:
    """Whether the EMS is in command and, if it is not, why."""
    if not cache.is_connected:
        return CommandState(
            False, "NO CONNECTION TO THE BROKER", "The state of the plant and of the EMS is unknown."
        )
    status = cache.daemon.status.message
    if cache.setpoints:
        return CommandState(True, "EMS advising only") if cache.is_advisory else _while_sending(status)

    consequence = "No advice is given." if cache.is_advisory else "The PMS is on its own."
    if status and status.state == "offline":
        return CommandState(False, "EMS OFFLINE", f"{status.reason.capitalize()}. {consequence}")
    if cache.is_silent:
        return CommandState(False, "EMS NOT HEARD", f"It is not running, or has hung. {consequence}")
    if cache.daemon.setpoints.refusal == "wrong_plant":
        return CommandState(False, "WRONG PLANT", "The EMS's setpoints do not fit this console's --plant.")
    if status and status.state == "standby":
        reason = status.reason[:1].upper() + status.reason[1:]
        return CommandState(False, "EMS ON STANDBY", f"{reason}. {consequence}")
    return CommandState(False, "NO SETPOINTS", consequence)


def _while_sending(status: Status | None) -> CommandState:
    if status and status.followed:
        return CommandState(True, "EMS in command")
    if status and (broken := [words for name, words in BROKEN_LINKS.items() if name in status.causes]):
        return CommandState(False, "EMS NOT IN COMMAND", f"{broken[0]}. The PMS is on its own.")
    return CommandState(True, "EMS sending setpoints", "Nothing shows yet whether the PMS follows them.")


def own_alarms(cache: ConsoleFeed) -> Iterator[Alarm]:
    """All that keeps the EMS from the plant is one alarm, so that a new cause does not seem to clear it."""
    state = command_state(cache)
    if not cache.is_connected:
        yield Alarm("alarm", "The console has no connection to the broker")
        return
    if not state.is_well:
        text = "The EMS gives no advice" if cache.is_advisory else "The EMS is not in command"
        yield Alarm("alarm", text, state.label, rests_on=("broker",))
    if cache.refused:
        text = "The broker refuses the console a subscription"
        yield Alarm("alarm", text, listed(cache.refused), rests_on=("broker",))
    if cache.inbox.mission.refusal:
        yield Alarm("warning", "The last mission was refused; the one before stays", rests_on=("broker",))
