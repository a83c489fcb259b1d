"""Events: what has changed from one scene to the next, and why."""

import re
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Literal

from ems.plant.grid import Grid
from ems.plant.plant import Plant
from ems.schema import Lenient, Time
from ems.signals import CrewOrder, CrewOrders, Mission, Setpoints, Status
from interfaces.runtime.clock import Timebase
from interfaces.watch import orders
from interfaces.watch.alarms import Alarm, AlarmFinder, Annunciator, is_ignored, unheard
from interfaces.watch.scene import Scene
from interfaces.wording import mission_name

SETTLING_S = 20.0
"""Alarms are not told until the first setpoints or this much real time, while messages first arrive."""
Turning = Literal["stopped", "idling", "running"]
_REASON = re.compile(r".* \((.*)\)")


class WatchEvent(Lenient):
    """Something that has happened. The history stores it."""

    time: Time
    kind: str
    text: str
    unit: str | None = None
    user: str | None = None

    @property
    def with_user(self) -> str:
        return f"{self.text}, by {self.user}" if self.user else self.text


def turning(plant: Plant, setpoints: Setpoints) -> dict[str, Turning]:
    """As each unit that starts is ordered."""
    found: dict[str, Turning] = {}
    for place in plant.starters:
        unit = plant.units[place]
        order = getattr(setpoints, unit.group)[unit.id]
        found[unit.id] = "running" if order.run else "idling" if getattr(order, "idle", False) else "stopped"
    return found


def changes(before: dict[str, Turning], after: dict[str, Turning]) -> dict[str, str]:
    """By unit: `start`, `stop`, `clutch in` or `declutch`. An engine that idles has not stopped."""
    found = {}
    for name, now in after.items():
        was = before.get(name, now)
        if was != now and "stopped" in (was, now):
            found[name] = "start" if was == "stopped" else "stop"
        elif was != now:
            found[name] = "clutch in" if now == "running" else "declutch"
    return found


def reason_for(unit: str, setpoints: Setpoints) -> str:
    """Why it is started or stopped. An explanation opens with the change, and its reason in brackets."""
    if unit in setpoints.faults:
        return setpoints.faults[unit].replace("_", " ")
    opening = setpoints.explanation.partition(";")[0]
    if setpoints.fallback:
        return opening
    said = _REASON.fullmatch(opening)
    return said[1] if said and not opening.startswith("run ") else ""


class Lookout:
    """Follows the scenes, keeps the alarms that stand, and tells what is new."""

    def __init__(self, grid: Grid, clock: Timebase) -> None:
        self._plant = grid.plant
        self._clock = clock
        self._finder = AlarmFinder(grid)
        self.annunciator = Annunciator()
        self._told: dict[str, Alarm] = {}
        self._setpoints: Setpoints | None = None
        self._ordered: dict[str, Turning] | None = None
        """None while no setpoints are followed, so that the next are compared with what then runs."""
        self._running: dict[str, bool] = {}
        self._unordered: dict[str, str] = {}
        """By unit: the last start or stop that the EMS did not order."""
        self._mission: Mission | None = None
        self._orders: CrewOrders | None = None

    def look(self, scene: Scene, max_age_s: float, more: Sequence[Alarm] = ()) -> list[WatchEvent]:
        """`max_age_s` is when telemetry is stale, and `more` are the caller's own alarms."""
        events = [*self._of_mission(scene), *self._of_orders(scene, max_age_s)]
        setpoints = scene.setpoints
        if setpoints is None or is_ignored(scene):
            self._ordered = None
        events += self._of_starts_seen(scene)
        if setpoints and setpoints is not self._setpoints:
            events += self._of_operation(scene, setpoints)
            events += self._of_starts_ordered(scene, setpoints)
            self._setpoints = setpoints
        alarms = [*more, *self._finder.alarms(scene, self._clock.now_s(), max_age_s)]
        self.annunciator.update(alarms, unheard(self._plant, scene))
        if self._setpoints or self._clock.real_s() > SETTLING_S:
            events += self._of_alarms(scene)
        return events

    def _of_mission(self, scene: Scene) -> Iterator[WatchEvent]:
        source = scene.setpoints or scene.status
        before = self._mission
        now = self._mission = (source and source.mission) or before
        if before is None or now is None or now is before:
            return
        if now.label != before.label:
            yield WatchEvent(time=scene.time, kind="mission", text=f"Mission {now.label}")
        if now.operation != before.operation:
            text = f"Operation {now.operation}" if now.operation else "No operation"
            yield WatchEvent(time=scene.time, kind="mission", text=text)
        if now.limits != before.limits:
            yield WatchEvent(
                time=scene.time, kind="mission", text=f"Mission limits: {limits_in_words(now) or 'none'}"
            )

    def _of_orders(self, scene: Scene, skew_s: float) -> Iterator[WatchEvent]:
        """The scene's time may be up to `skew_s` behind the clock by which an order has lapsed."""
        now = scene.status.orders if scene.status else None
        if now is None:
            return
        before = self._orders
        self._orders = now
        subjects = {order.subject for order in now.orders}
        for order in before.orders if before else ():
            if order in now.orders:
                continue
            if not order.holds_at(scene.time + timedelta(seconds=skew_s)):
                yield _order_event(scene, f"Order lapsed: {orders.demand(order)}", order, None)
            elif order.subject not in subjects:
                yield _order_event(scene, f"Order lifted: {orders.demand(order)}", order, now.user)
        for order in now.orders:
            if before is None or order not in before.orders:
                text = f"{'Order' if before else 'Order in force'}: {orders.in_words(order)}"
                yield _order_event(scene, text, order, order.user or now.user)

    def _of_operation(self, scene: Scene, now: Setpoints) -> Iterator[WatchEvent]:
        before = self._setpoints
        if before is None or scene.is_advisory:  # the plant is not what advice takes it to be
            return
        if now.operation and now.operation.ready and now.operation != before.operation:
            yield WatchEvent(time=scene.time, kind="operation", text=f"Ready for {now.operation.name}")
        for name, grant in now.heavy_consumers.items():
            last = before.heavy_consumers.get(name)
            if grant.granted and not (last and last.granted):
                yield WatchEvent(time=scene.time, kind="operation", text=f"Grant {name}", unit=name)

    def _of_starts_ordered(self, scene: Scene, setpoints: Setpoints) -> Iterator[WatchEvent]:
        if is_ignored(scene):
            return
        before: dict[str, Turning] = self._ordered or {
            name: "running" if runs else "stopped" for name, runs in self._seen(scene).items()
        }
        self._ordered = turning(self._plant, setpoints)
        for name, change in changes(before, self._ordered).items():
            if self._unordered.pop(name, None) == change:  # the setpoints only go along with it
                continue
            reason = reason_for(name, setpoints)
            text = f"{change.capitalize()} {name}" + (f" ({reason})" if reason else "")
            if scene.is_advisory:
                yield WatchEvent(time=scene.time, kind="advice", text=f"Advice: {text}", unit=name)
            else:
                kind = change if change in ("start", "stop") else "clutch"
                yield WatchEvent(time=scene.time, kind=kind, text=text, unit=name)

    def _of_starts_seen(self, scene: Scene) -> Iterator[WatchEvent]:
        """Those that telemetry shows and that no setpoints explain."""
        ordered = self._ordered if scene.commands and self._ordered else {}
        for name, runs in self._seen(scene).items():
            ran = self._running.get(name, runs)
            self._running[name] = runs
            if runs == ran or (name in ordered and runs == (ordered[name] == "running")):
                continue
            why = "with no order from the EMS" if ordered else "while the PMS ran the plant"
            if ordered:
                self._unordered[name] = "start" if runs else "stop"
            text = f"{name} {'started' if runs else 'stopped'} {why}"
            yield WatchEvent(time=scene.time, kind="start" if runs else "stop", text=text, unit=name)

    def _seen(self, scene: Scene) -> dict[str, bool]:
        """By unit that says so: whether it is running."""
        plant = self._plant
        readings = {
            plant.units[i].id: scene.reading(plant.units[i], plant.capabilities[i]) for i in plant.starters
        }
        return {name: one.running for name, one in readings.items() if one and one.running is not None}

    def _of_alarms(self, scene: Scene) -> Iterator[WatchEvent]:
        before = self._told
        self._told = {one.alarm.text: one.alarm for one in self.annunciator.standing}
        for text, alarm in before.items():
            if text not in self._told:
                yield WatchEvent(time=scene.time, kind="cleared", text=f"Cleared: {text}", unit=alarm.unit)
        for text, alarm in self._told.items():
            if text not in before:
                said = f"{alarm.level.capitalize()}: {text}" + (f" ({alarm.detail})" if alarm.detail else "")
                yield WatchEvent(time=scene.time, kind="alarm", text=said, unit=alarm.unit)


def _order_event(scene: Scene, text: str, order: CrewOrder, user: str | None) -> WatchEvent:
    return WatchEvent(time=scene.time, kind="order", text=text, unit=order.bar, user=user)


def who_commands(status: Status | None) -> str:
    if status is None:
        return ""
    if status.state == "online":
        return (
            f"EMS {status.reason}"
            if status.reason in ("in command", "advising")
            else f"EMS online: {status.reason}"
        )
    return f"EMS {'on standby' if status.state == 'standby' else 'offline'}: {status.reason}"


def scene_in_words(scene: Scene) -> list[str]:
    """Who commanded, to what end, and why the plant was run as it was."""
    lines = [who_commands(scene.status)]
    if setpoints := scene.setpoints:
        lines.append(f"Mission: {mission_name(setpoints.mission)}")
        lines += [f"Order: {orders.with_user(order)}" for order in setpoints.orders]
        lines.append(f"Why: {setpoints.explanation}")
    return lines


def limits_in_words(mission: Mission) -> str:
    return "; ".join(
        f"{name} {', '.join(value) if isinstance(value, list) else value}"
        for name, value in mission.limits.model_dump(exclude_defaults=True).items()
    )
