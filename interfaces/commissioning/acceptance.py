"""The acceptance test: take command of the simulated ship, break each link, and trip each source.

Each step gives what was expected and what was seen. What the ship does is read from the simulator itself, and
what the EMS says is read from its topics, as any client would.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, NamedTuple

from ems.control import tuning
from ems.signals import Status
from interfaces.hil.rig import Breakable, Cable, Rig
from interfaces.mqtt.fields import is_essential
from interfaces.mqtt.topics import GATEWAY_NOT_WRITING
from interfaces.wording import IDLE_KW, listed
from simulators.helm import HelmOrder
from simulators.ship.devices.prime_mover import State
from simulators.ship.devices.unit import Unit
from simulators.ship.ledger import Ledger
from simulators.staleness import default_max_age_s

TRANSIT_S = 0.5
"""Beyond their validity, setpoints may last this long: a poll, a step of the simulator, and the network."""
NOTICE_S = 15.0
"""The status must name a broken link within this time. A broker takes up to 10 s to miss a frozen client."""
RETURN_S = 60.0
"""Command must be taken within this time of the chain being whole, which includes a program's start."""
HOLD_S = 5.0
"""Command must then be kept for this long, and for longer than the setpoints are valid."""
EVIDENCE_S = 30.0
"""A PMS that echoes nothing is watched this long for its units to show that it follows."""
RECOVERY_S = 60.0
"""After a trip, the whole load must be served again within the slowest start and this much more."""

Failure = Literal["kill", "freeze"]
Result = Literal["pass", "fail", "not run"]


class Check(NamedTuple):
    expected: str
    seen: str
    passed: bool
    seconds: float | None = None
    """The time that was measured, if it is of a time."""


@dataclass(eq=False)
class AcceptanceStep:
    name: str
    """What `--only` takes."""
    action: str
    """What is done, in words."""
    checks: list[Check] = field(default_factory=list)
    is_finished: bool = False

    @property
    def result(self) -> Result:
        if not all(check.passed for check in self.checks):
            return "fail"
        return "pass" if self.is_finished else "not run"

    def expect_within(self, what: str, limit_s: float, seconds: float | None, otherwise: str = "") -> None:
        seen = f"It did not. {otherwise}".strip() if seconds is None else f"After {seconds:.1f} s."
        passed = seconds is not None and seconds <= limit_s
        self.checks.append(Check(f"{what} within {limit_s:g} s.", seen, passed, seconds))


class _Link(NamedTuple):
    name: str
    words: str
    lets_go_s: float | None
    """How soon the PMS must take over once it has failed. None if the EMS can command without it."""
    is_named: Callable[[Status], bool] | None = None
    """Whether a status says that it has failed. None where no status can."""


class Acceptance:
    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._first = AcceptanceStep("command", "The EMS is started beside a ship that her PMS is running.")
        self._breaks: list[tuple[AcceptanceStep, Callable[[AcceptanceStep], Awaitable[None]]]] = []
        for link in _links(rig):
            for failure in ("kill", "freeze"):
                step = AcceptanceStep(f"{failure}-{link.name}", _in_words(link, failure))
                self._breaks.append((step, partial(self._break, link, failure)))
        self._trips = [
            (AcceptanceStep(f"trip-{unit.id}", f"{unit.id} trips."), unit)
            for unit in rig.ship.machinery.units
            if not (unit.capabilities.purchase or unit.capabilities.is_intermittent)
        ]
        self.steps = [self._first, *(step for step, _ in (*self._breaks, *self._trips))]
        """Those that have been run come first, in their order."""

    async def run(self, chosen: list[AcceptanceStep], on_finished: Callable[[AcceptanceStep], None]) -> None:
        """Command is taken first, whatever is chosen. A step that ends without it is the last."""
        async with self._rig.running():
            for step, perform in self._in_order(chosen):
                self.steps.remove(step)
                self.steps.insert(sum(one.is_finished for one in self.steps), step)
                await perform(step)
                step.is_finished = True
                on_finished(step)
                if await self._rig.until(self._is_commanding, RETURN_S * (step is not self._first)) is None:
                    return

    def _in_order(
        self, chosen: list[AcceptanceStep]
    ) -> Iterator[tuple[AcceptanceStep, Callable[[AcceptanceStep], Awaitable[None]]]]:
        """The hardest-working source trips next, so that each standby is tripped once it has taken over."""
        yield self._first, self._take_command
        yield from (one for one in self._breaks if one[0] in chosen)
        trips = [one for one in self._trips if one[0] in chosen]
        while trips:
            trips.sort(key=lambda one: (one[1].capabilities.starts and one[1].kw > IDLE_KW, abs(one[1].kw)))
            step, unit = trips.pop()
            yield step, partial(self._trip, unit)

    # The steps

    async def _take_command(self, step: AcceptanceStep) -> None:
        rig = self._rig
        before = self._begin()
        if not await self._expect_command(step, "The PMS follows the EMS"):
            return
        if _echoes(rig):
            seconds = await rig.until(lambda: self._status().followed, NOTICE_S)
            step.expect_within("The status says that the PMS follows", NOTICE_S, seconds, self._quoted())
        else:
            await rig.until(lambda: self._status().followed, EVIDENCE_S)
            expected = "The status names no broken link. The map has no applied_seq to prove more by."
            step.checks.append(Check(expected, self._quoted(), not self._status().causes))
        self._expect_no_harm(step, before)

    async def _break(self, link: _Link, failure: Failure, step: AcceptanceStep) -> None:
        rig = self._rig
        part: Breakable = rig.programs.get(link.name) or rig.cables[link.name.removeprefix("device-")]
        before = self._begin()
        await self._just_after_setpoints()
        getattr(part, failure)()
        if link.lets_go_s is None:
            await self._expect_command_kept(step, NOTICE_S)
        else:
            failed_s = rig.clock.real_s()
            seconds = await rig.until(lambda: not rig.ship.under_ems, link.lets_go_s + NOTICE_S)
            step.expect_within("The PMS takes over", link.lets_go_s, seconds)
            if (link.name, failure) == ("daemon", "freeze") and not rig.mosquitto:
                step.action += " Its status is not tested, as amqtt sends no will for a frozen client."
            else:
                await self._expect_named(step, link, NOTICE_S - (rig.clock.real_s() - failed_s))
        await part.revive()
        await self._expect_command(step, "Once it is back, the EMS commands by itself")
        # Readings that come through a broken link are rightly missed.
        self._expect_no_harm(step, before, excused=("silent", "unavailable"))

    async def _trip(self, unit: Unit, step: AcceptanceStep) -> None:
        rig = self._rig
        ship = rig.ship
        limit_s = RECOVERY_S + max((one.start_time_s for one in rig.plant.starters.values()), default=0)
        is_covered = await self._expect_reserve(step, limit_s)
        before = self._begin()
        doing = f"at {unit.kw:,.0f} kW" if abs(unit.kw) > IDLE_KW else "while it gives no power"
        step.action = f"{unit.id} trips {doing}, and is later made available again."
        rig.live_ship.take_order(HelmOrder(unit=unit.id))
        tripped_s = rig.clock.real_s()
        await self._expect_spared(step, unit)
        await self._expect_command_kept(step, HOLD_S)
        if not self._can_do_without(unit):
            step.action = f"{unit.id} trips {doing}. The load needs it, so it is soon made available again."
            rig.live_ship.take_order(HelmOrder(unit=unit.id, restore=True))
        has_recovered = await rig.until(self._has_recovered, limit_s) is not None
        seconds = rig.clock.real_s() - tripped_s if has_recovered else None
        step.expect_within("The whole load is served, with no start under way,", limit_s, seconds)

        if is_covered:
            lost_kwh = ship.ledger.vital_unserved_kwh - before.vital_unserved_kwh
            expected = "There is no blackout, and no vital load is lost."
            step.checks.append(self._no_loss(expected, before, lost_kwh))
        else:
            lost_kwh = ship.ledger.unserved_kwh - before.unserved_kwh
            expected = "The plant has no reserve for this trip, so load may be lost."
            step.checks.append(self._no_loss(expected, before, lost_kwh)._replace(passed=True))
        rig.live_ship.take_order(HelmOrder(unit=unit.id, restore=True))
        await asyncio.sleep(rig.valid_for_s)

    async def _expect_reserve(self, step: AcceptanceStep, limit_s: float) -> bool:
        """A trip must be a single failure, so the last one is first made good. True if there is reserve."""
        rig = self._rig
        ship = rig.ship
        if ship.rules.reserve == "none":
            return False
        if await rig.until(lambda: self._has_recovered() and not ship.short_of_reserve, limit_s) is not None:
            step.checks.append(Check("Beforehand the plant has its reserve.", "It had.", True))
            return True
        says_so = rig.setpoints.message is not None and "reserve" in rig.setpoints.message.unmet
        expected = "Beforehand the plant has its reserve, or the EMS says that it cannot be kept."
        step.checks.append(
            Check(expected, f"It had not. The EMS said {'so' if says_so else 'nothing'}.", says_so)
        )
        return False

    async def _expect_spared(self, step: AcceptanceStep, unit: Unit) -> None:
        rig = self._rig
        if _is_read(rig, f"{unit.system}.{unit.group}.{unit.id}.available"):
            what = f"The EMS names {unit.id}, and asks no power of it,"
            limit_s = tuning.ACKNOWLEDGE_S + 2 * rig.period_s
            seconds = await rig.until(lambda: unit.id in rig.named and self._is_spared(unit), limit_s)
        else:
            what = f"The map does not say whether {unit.id} is available. The EMS asks no power of it"
            limit_s = tuning.DEVIATION_S + NOTICE_S + rig.valid_for_s
            seconds = await rig.until(lambda: self._is_spared(unit), limit_s)
        step.expect_within(what, limit_s, seconds)

    # What several steps expect

    async def _expect_command(self, step: AcceptanceStep, what: str) -> bool:
        seconds = await self._rig.until(self._is_commanding, RETURN_S)
        step.expect_within(what, RETURN_S, seconds, self._quoted())
        if seconds is not None:
            await self._expect_command_kept(step, HOLD_S)
        return seconds is not None

    async def _expect_command_kept(self, step: AcceptanceStep, least_s: float) -> None:
        rig = self._rig
        hold_s = max(least_s, rig.valid_for_s + rig.period_s)
        lost_s = await rig.until(lambda: not rig.ship.under_ems, hold_s)
        seen = "It did." if lost_s is None else f"The PMS took over after {lost_s:.1f} s. {self._quoted()}"
        step.checks.append(Check(f"The EMS keeps command for {hold_s:g} s.", seen, lost_s is None))

    async def _expect_named(self, step: AcceptanceStep, link: _Link, left_s: float) -> None:
        rig = self._rig
        expected = f"Within {NOTICE_S:g} s the EMS claims no command, and says where the chain is broken."
        if is_named := link.is_named:
            seconds = await rig.until(
                lambda: is_named(self._status()) and not self._status().followed, left_s
            )
            step.checks.append(Check(expected, self._quoted(), seconds is not None))
            return
        for _ in range(max(round(left_s / TRANSIT_S), 1)):
            if "broker" in (answer := await rig.readiness()):
                break
            await asyncio.sleep(TRANSIT_S)
        step.checks.append(Check(expected, f'Its /readyz says "{answer}".', "broker" in answer))

    def _expect_no_harm(self, step: AcceptanceStep, before: Ledger, excused: tuple[str, ...] = ()) -> None:
        lost_kwh = self._rig.ship.ledger.unserved_kwh - before.unserved_kwh
        step.checks.append(self._no_loss("There is no blackout, and no load is lost.", before, lost_kwh))
        blamed = [f"{name} ({fault})" for name, fault in self._rig.named.items() if fault not in excused]
        seen = f"It named {listed(blamed)}." if blamed else "It named none."
        step.checks.append(Check("The EMS blames no unit.", seen, not blamed))

    def _no_loss(self, expected: str, before: Ledger, lost_kwh: float) -> Check:
        blackouts = self._rig.ship.ledger.blackouts - before.blackouts
        seen = f"Blackouts: {blackouts}. Load lost: {lost_kwh:.3g} kWh."
        return Check(expected, seen, not (blackouts or lost_kwh))

    # What is seen

    def _begin(self) -> Ledger:
        self._rig.named.clear()
        return replace(self._rig.ship.ledger)

    async def _just_after_setpoints(self) -> None:
        """That is the worst time for a failure, since those setpoints then last their longest."""
        rig = self._rig
        taken = rig.ship.setpoints
        await rig.until(lambda: rig.ship.setpoints is not taken, rig.valid_for_s)

    def _status(self) -> Status:
        return self._rig.status.message or Status(state="offline", reason="not heard", instance="")

    def _quoted(self) -> str:
        status = self._status()
        words = " and ".join(f'"{one}"' for one in dict.fromkeys([status.reason, *status.causes.values()]))
        return f"The status is {status.state}: {words}."

    def _is_commanding(self) -> bool:
        rig = self._rig
        status = self._status()
        is_sending = status.state == "online" and rig.setpoints.age_s < rig.valid_for_s
        return is_sending and rig.ship.under_ems and not status.causes

    def _is_spared(self, unit: Unit) -> bool:
        setpoints = self._rig.setpoints.message
        return setpoints is not None and abs(getattr(setpoints, unit.group)[unit.id].power_kw) <= IDLE_KW

    def _can_do_without(self, unit: Unit) -> bool:
        """Whether the island's other sets are rated for the load, or its batteries where it has no set."""
        island = self._rig.ship.network.island_of.get(str(unit.bus))
        if island is None or unit not in island.sources:
            return True
        others = [one for one in island.gensets or island.batteries if one is not unit and one.available]
        return sum(one.rated_kw for one in others) >= island.demand_kw

    def _has_recovered(self) -> bool:
        ship = self._rig.ship
        is_starting = any(mover.state is State.STARTING for mover in ship.machinery.movers)
        return not (ship.unserved_kw or is_starting)


def _links(rig: Rig) -> Iterator[_Link]:
    at_once_s = rig.valid_for_s + TRANSIT_S
    yield _Link("daemon", "The daemon", at_once_s, lambda status: status.state == "offline")
    yield _Link("broker", "The broker", at_once_s)
    if not (wiring := rig.wiring):
        return
    once_stale_s = at_once_s + default_max_age_s(rig.period_s)
    essential = {
        point.register.device
        for points in wiring.reads.values()
        for point in points
        if is_essential(point.signal.keys[0], point.signal.keys[1:])
    }

    def is_named(status: Status) -> bool:
        return GATEWAY_NOT_WRITING in status.causes if wiring.writes else "stale" in status.reason

    def lets_go_s(cable: Cable) -> float | None:
        """Where the gateway is the server, the other heartbeats go on until the silence is noticed."""
        device = wiring.devices[cable.devices[0]]
        if any(wiring.written_to(name) for name in cable.devices):
            return at_once_s + device.timeout_s * (device.server and len(rig.cables) > 1)
        if not essential & set(cable.devices):
            return None
        return (at_once_s if wiring.writes else once_stale_s) + device.max_age_s * device.server

    gateway_s = at_once_s if wiring.writes else once_stale_s if essential else None
    yield _Link("gateway", "The gateway", gateway_s, is_named)
    for name, cable in rig.cables.items():
        yield _Link(f"device-{name}", f"The cable to {listed(cable.devices)}", lets_go_s(cable), is_named)


def _in_words(link: _Link, failure: str) -> str:
    if link.name.startswith("device-"):
        how = "is cut" if failure == "kill" else "stays connected but passes nothing"
        return f"{link.words} {how}, and is then mended."
    how = "is killed, and then started again" if failure == "kill" else "is frozen, and then let go on"
    return f"{link.words} {how}."


def _is_read(rig: Rig, field: str) -> bool:
    """A system that the map leaves out sends all that it has over MQTT."""
    return not rig.wiring or field in rig.wiring.reads or field.partition(".")[0] not in rig.wiring.systems


def _echoes(rig: Rig) -> bool:
    writes = [point.name for point in rig.wiring.writes] if rig.wiring else []
    return _is_read(rig, "pms.applied_seq") and ("seq" in writes or not writes)
