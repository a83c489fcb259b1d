"""Where the mission comes from: the mission topic, and the ship's own switches."""

import hashlib
import math
from collections.abc import Collection
from datetime import datetime, timedelta

from ems.plant.plant import Plant
from ems.schema import Format1, InputError, Lenient, Time
from ems.signals import Mission
from ems.signals.limits import Limits
from ems.signals.screening import Refusal
from interfaces.daemon.telemetry import Mapped
from interfaces.mqtt import topics
from interfaces.mqtt.latest import Latest
from interfaces.mqtt.stamps import TICK, ahead_s
from interfaces.mqtt.topics import Selector
from interfaces.runtime import logs
from interfaces.runtime.clock import Timebase

# The mission topic. An earlier mission never comes back in silence.
#
# A broker that crashes serves the retained mission that it last saved, and a bridge replays one. Stamps put
# missions in order. Where they cannot, a mission that may be old is judged by whether it has been in force
# before, and by whether it eases a limit.


REMEMBERED = 64
"""How many missions are known again after they were replaced."""


class MissionHistory(Lenient):
    """What tells an old mission from a new one. It is a stored format."""

    format: Format1 = 1
    in_force: Mission | None = None
    newest: Time | None = None
    """The latest stamp, which an unstamped mission leaves as it is."""
    replaced: list[str] = []
    """Digests of earlier missions and of those refused for their time ahead, the oldest first."""


class MissionTopic(Latest[Mission]):
    def __init__(self, plant: Plant, clock: Timebase, max_skew_s: float, *, any_skew: bool = False) -> None:
        """With `any_skew` a stamp from the future is taken, though later ones need not pass it."""
        super().__init__(topics.MISSION, Mission, clock, self._check_content, retained=True)
        self._plant = plant
        self._max_skew_s = max_skew_s
        self._any_skew = any_skew
        self.history = MissionHistory()
        self.disorder = ""
        """Why the broker's mission is not in force, or may be old. It holds until a mission is sent."""
        self.misfit = ""
        """Why the last mission, sent or stored, does not fit the plant. It holds until one is taken."""

    def resume(self, history: MissionHistory) -> None:
        """After a restart. A mission that no longer fits the plant is refused."""
        self.history = history.model_copy(update={"in_force": None})
        try:
            if history.in_force:
                history.in_force.check_against(self._plant)
        except InputError as error:
            self.misfit = f"the stored mission was refused, and the plant's own settings hold: {error}"
            logs.warn("stored mission refused", cause=str(error))
            return
        self.history = history
        self.message = history.in_force

    def next_stamp(self) -> datetime:
        """A `time` that would be taken now. It is real, as other clocks are, whatever the time scale."""
        clock = self._clock
        now = clock.utc() - timedelta(seconds=(clock.scale - 1) * clock.real_s())
        if newest := self._newest():
            return max(now, newest + TICK)
        return now

    def _check_content(self, mission: Mission) -> None:
        try:
            mission.check_against(self._plant)
        except InputError as error:
            holds = "the one before stays" if self.message else "the plant's own settings hold"
            self.misfit = f"a mission was refused, and {holds}: {str(error)[:500]}"
            raise
        if "mode" in mission.model_fields_set and mission.mode is None and mission.weights is None:
            raise Refusal("invalid", "its mode is null")

    def _admit(self, message: Mission, retained: bool) -> None:
        if message == self.message:
            if self.refusal or not retained:
                self.disorder = ""
            self.misfit = ""
            return
        try:
            doubt = self._check_order(message, retained)
        except Refusal as refusal:
            self.disorder = f"a mission was refused, and the one before stays: {refusal}"
            raise
        self.disorder = doubt
        self.misfit = ""
        if doubt:
            logs.warn("mission in doubt", mission=message.label, cause=doubt)
        self._remember(message)

    def _check_order(self, mission: Mission, retained: bool) -> str:
        """Raises `Refusal`, or returns why the mission is taken in doubt, if it is."""
        is_timed = self._clock.scale == 1 and not self._any_skew
        if is_timed and self._is_future(mission.time):
            # Or it would pass for the latest if the broker went back to it once its time had come.
            self.history = self.history.model_copy(update={"replaced": self._replaced_with(mission)})
            raise Refusal("future_time", "its time is ahead of this clock; set both, or raise --max-skew-s")
        newest = self._newest()
        if mission.time and newest and mission.time < newest:
            raise Refusal("old_time", "its time is before that of an earlier arrival; send the mission again")
        if mission.time is None and not retained:
            return ""  # it was sent just now, as far as can be told
        is_back = retained and _digest(mission) in self.history.replaced
        if mission.time and newest and mission.time > newest and not is_back:
            return ""
        return self._check_unordered(mission, retained)

    def _check_unordered(self, mission: Mission, retained: bool) -> str:
        """It may be old, or have been sent while the daemon was not listening."""
        if self.message is None:
            return ""
        was_replaced = _digest(mission) in self.history.replaced
        eased_rules = _eased(self.message.limits, mission.limits)
        if retained and self.message.operation not in (None, mission.operation):
            eased_rules.append(f"the operation {self.message.operation}")
        eased = ", ".join(eased_rules)
        if was_replaced and eased:
            raise Refusal(
                "old_time", f"it had been set aside, and would ease {eased}; send the mission again"
            )
        if retained and was_replaced:
            return "a retained mission that had been set aside is in force; check it, and send it again"
        if retained and eased:
            return f"a retained mission of unknown order has eased {eased}; check it, and send it again"
        return ""

    def _remember(self, mission: Mission) -> None:
        replaced = self.history.replaced
        if self.message:
            replaced = self._replaced_with(self.message)
        newest = mission.time or self._newest()
        self.history = MissionHistory(in_force=mission, newest=newest, replaced=replaced)

    def _replaced_with(self, mission: Mission) -> list[str]:
        digest = _digest(mission)
        others = [one for one in self.history.replaced if one != digest]
        return [*others, digest][-REMEMBERED:]

    def _newest(self) -> datetime | None:
        """None if it lies in the future: a clock was wrong, and that must not lock out later missions."""
        if self._is_future(self.history.newest):
            return None
        return self.history.newest

    def _is_future(self, time: datetime | None) -> bool:
        return ahead_s(time, self._clock.utc()) > self._max_skew_s


def _digest(mission: Mission) -> str:
    """Without defaults, so that a key which a later release adds does not change it."""
    return hashlib.sha256(mission.model_dump_json(exclude_defaults=True).encode()).hexdigest()[:16]


def _eased(before: Limits, after: Limits) -> list[str]:
    """The limits that allow more than they did."""
    eased = [f"the bar on {unit}" for unit in before.barred if unit not in after.barred]
    if (after.min_soc or 0) < (before.min_soc or 0):
        eased.append("min_soc")
    if after.cross_feed and not before.cross_feed:
        eased.append("cross_feed")
    for key, ceiling in before.ceilings.items():
        if after.ceilings.get(key, math.inf) > ceiling:
            eased.append(f"the ceiling on {key}")
    return eased


# The operation and the mode that the ship's own signals choose, such as its DP switch.
#
# They are laid over the mission, and are no part of it: they have no stamp, and are never published as one.


class _Choice:
    """What one signal chooses, by its key in the mission."""

    def __init__(self, key: str, known: Collection[str]) -> None:
        self.key = key
        self._known = known
        self._last_good = ""
        self.is_wired = False
        """Whether the ship has such a signal. Of a gateway's, that is known only once it has been heard."""
        self.fault = ""
        """Why the signal cannot be read, if it cannot."""

    @property
    def chosen(self) -> str:
        """The last good choice, which holds while there is no other. Empty leaves it to the mission."""
        return self._last_good if self.is_wired else ""

    def take(self, name: str | None, fault: str) -> None:
        self.is_wired = name is not None or bool(fault)
        self.fault = fault
        if name and not fault and name not in self._known:
            self.fault = f"{name[:40]!r} is not one of the plant's {self.key}s"
        elif not fault:
            self._last_good = name or ""

    def resume(self, in_force: str | None, in_mission: str | None) -> None:
        """After a restart. What was in force, and the mission did not name, was this signal's choice."""
        if in_force and in_force in self._known and in_force != in_mission:
            self._last_good = in_force


class OperationSwitch:
    def __init__(
        self, plant: Plant, mapped: Mapped | None, selector: Latest[Selector], max_age_s: float
    ) -> None:
        """`mapped` is given if a signal map has the operation, which then goes before the selector's."""
        self._mapped = mapped
        self._selector = selector
        self._max_age_s = max_age_s
        self.operation = _Choice("operation", plant.operations)
        self.mode = _Choice("mode", plant.all_modes)
        self.operation.is_wired = mapped is not None

    @property
    def is_wired(self) -> bool:
        return self.operation.is_wired or self.mode.is_wired

    @property
    def chosen(self) -> str:
        """The operation."""
        return self.operation.chosen

    def read(self) -> None:
        self._selector.settle()
        if self._mapped:
            self.operation.take(*self._mapped.operation())
        if message := self._selector.message:
            is_stale = self._selector.age_s > self._max_age_s
            for choice in (self.mode,) if self._mapped else (self.operation, self.mode):
                name, fault = getattr(message, choice.key), message.unread.get(choice.key, "")
                if is_stale and name is not None:
                    fault = f"{self._selector.topic} is stale"
                choice.take(name, fault[:200])

    def resume(self, in_force: Mission, mission: Mission) -> None:
        self.operation.resume(in_force.operation, mission.operation)
        self.mode.resume(in_force.mode, mission.mode)

    def over(self, mission: Mission) -> Mission:
        changes: dict[str, object] = {"operation": self.chosen} if self.chosen else {}
        if self.mode.chosen:
            changes |= {"mode": self.mode.chosen, "weights": None}
        return mission.model_copy(update=changes) if changes else mission

    def causes(self, mission: Mission) -> dict[str, str]:
        """Its alarms, by name."""
        causes = {
            f"{choice.key}_unread": f"{choice.fault}; {choice.chosen or 'the choice of the mission'} holds"
            for choice in (self.operation, self.mode)
            if choice.fault
        }
        if self.chosen and mission.operation not in (None, self.chosen):
            causes["operation_overruled"] = (
                f"the mission names {mission.operation}, but the ship's signal chooses {self.chosen}"
            )
        return causes
