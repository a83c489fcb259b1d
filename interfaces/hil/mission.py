"""A stand-in for mission management: it publishes one mission, or those of a scenario."""

import asyncio

from ems.plant.plant import Plant
from ems.schema import InputError
from ems.signals import DEFAULT_MISSION, Mission
from interfaces.errors import UsageError
from interfaces.mqtt import topics
from interfaces.mqtt.broker import Broker
from interfaces.mqtt.latest import Latest
from interfaces.mqtt.link import BrokerLink, Handler, encode
from interfaces.mqtt.stamps import daemon_time, stamped
from interfaces.mqtt.topics import Presence, SimulatorState
from interfaces.runtime import logs
from interfaces.runtime.clock import Clock, ticks, wait
from interfaces.wording import mission_name
from simulators.scenario import Scenario

TIMEOUT_S = 5.0
LISTENING_S = 0.5
"""A retained mission and a daemon's heartbeat come within this long of subscribing, if there are any."""
POLL_S = 0.02
"""How often a scenario is checked for a new leg, in real time."""


class _Stamper:
    """Hears the last mission and the daemons' heartbeats, and stamps a new mission by them."""

    def __init__(self) -> None:
        self._clock = Clock()
        self.last = Latest(topics.MISSION, Mission, self._clock, retained=True)
        self._heartbeats = [
            Latest(outlets.presence, Presence, self._clock)
            for outlets in (topics.COMMANDING, topics.ADVISING)
        ]

    @property
    def handlers(self) -> dict[str, Handler]:
        """Whoever subscribes to missions passes them on to `last`."""
        return {heartbeat.topic: heartbeat for heartbeat in self._heartbeats}

    async def listen(self) -> None:
        """Once connected: until it has heard both, or it is clear that one will not come."""
        for _ in range(round(LISTENING_S / POLL_S)):
            if self.last.message and self._heartbeats[0].message:
                return
            await asyncio.sleep(POLL_S)

    def stamp(self, mission: Mission) -> Mission:
        return stamped(mission, self.last.message, daemon_time(*self._heartbeats))


def _after(last: Mission, mission: Mission | None, operation: str | None) -> Mission:
    """A new mission keeps the last one's forecast, fuels and operation. An operation alone keeps the rest."""
    if mission:
        last = mission.model_copy(
            update={"forecast": last.forecast, "on_fuel": last.on_fuel, "operation": last.operation}
        )
    return last if operation is None else last.model_copy(update={"operation": operation or None})


def _check_what_is_kept(mission: Mission, plant: Plant) -> None:
    try:
        mission.check_against(plant)
    except InputError as error:
        cure = "Replace it with --mode and --operation"
        raise UsageError(f"the retained mission does not fit the plant: {error} {cure}") from None


async def publish_once(
    broker: Broker, mission: Mission | None, operation: str | None = None, plant: Plant | None = None
) -> Mission:
    """Returns what was published: stamped, and with what it keeps of the mission that was retained."""
    stamper = _Stamper()
    echoed = asyncio.Event()

    def on_mission(payload: bytes, retained: bool) -> None:
        if retained:
            stamper.last(payload, retained)
        else:
            echoed.set()

    async with BrokerLink(broker, {topics.MISSION: on_mission, **stamper.handlers}) as link:
        await wait(link.connected, TIMEOUT_S)
        await stamper.listen()
        mission = stamper.stamp(_after(stamper.last.message or DEFAULT_MISSION, mission, operation))
        if plant:
            _check_what_is_kept(mission, plant)
        if not link.connected.is_set():
            raise UsageError(
                f"--broker: no connection to {broker} ({link.failure}); check the address and the login"
            )
        if not await link.publish(topics.MISSION, mission, retain=True):
            raise UsageError(f"--broker: the mission was not sent: {link.publish_failure}")
        await wait(echoed, TIMEOUT_S)
        if not echoed.is_set():
            topic = link.full_topic(topics.MISSION)
            raise UsageError(
                f"the broker did not pass the mission back; may this user write and read {topic}?"
            )
    return mission


async def follow(broker: Broker, scenario: Scenario, clock: Clock, stop: asyncio.Event) -> None:
    """Until the scenario ends, or another client sets a mission. It keeps step with a simulated ship."""
    awaited: list[bytes] = []  # our own missions, whose echoes are not from another client
    stamper = _Stamper()

    def on_mission(payload: bytes, retained: bool) -> None:
        stamper.last(payload, retained)
        if payload in awaited:
            del awaited[: awaited.index(payload)]
        elif not retained:
            logs.info("another client has set the mission; leaving it to them")
            stop.set()

    ship = Latest(topics.SIMULATOR, SimulatorState, clock)
    issued: tuple[Mission, Mission] | None = None  # as in the scenario, and stamped
    sent: tuple[Mission, int] | None = None
    began_s: float | None = None
    async with BrokerLink(broker, {ship.topic: ship, topics.MISSION: on_mission, **stamper.handlers}) as link:
        async for _ in ticks(clock, POLL_S * clock.scale, stop):
            if not link.connected.is_set():
                continue
            if began_s is None:
                await stamper.listen()
                began_s = clock.now_s()
                continue
            now_s = ship.message.elapsed_s if ship.message else clock.now_s() - began_s
            leg = scenario.leg_at(now_s)
            if issued is None or issued[0] != scenario.missions[leg]:
                issued = (scenario.missions[leg], stamper.stamp(scenario.missions[leg]))
            _, mission = issued
            due = (mission, link.connections)  # it is sent again after a reconnect, with the same stamp
            if due != sent:
                awaited.append(encode(mission).encode())
                if await link.publish(topics.MISSION, mission, retain=True):
                    sent = due
                    logs.info("mission", leg=scenario.route[leg].name, mission=mission_name(mission))
            if now_s >= scenario.duration_s:
                return
