"""A stand-in for mission management: it publishes one mission, or those of a scenario."""

import asyncio

from ems.signals import Mission
from interfaces.errors import UsageError
from interfaces.mqtt import topics
from interfaces.mqtt.broker import Broker
from interfaces.mqtt.latest import Latest
from interfaces.mqtt.link import Link, encode
from interfaces.mqtt.topics import SimulatorState
from interfaces.runtime import logs
from interfaces.runtime.clock import Clock, ticks, wait
from simulators.scenario import Scenario

TIMEOUT_S = 5.0
RETAINED_S = 0.5
"""A broker sends a retained message as soon as it is subscribed to. After this long, there is none."""
POLL_S = 0.02
"""How often a scenario is checked for a new leg, in real time."""


async def publish_once(broker: Broker, mission: Mission) -> Mission:
    """Returns what was published: the mission, with the forecast of the one that the broker had retained."""
    in_force = Latest(topics.MISSION, Mission, Clock(), retained=True)
    heard = asyncio.Event()
    echoed = asyncio.Event()

    def on_mission(payload: bytes, retained: bool) -> None:
        if retained:
            in_force(payload, retained)
            heard.set()
        else:
            echoed.set()

    async with Link(broker, {topics.MISSION: on_mission}) as link:
        await wait(link.connected, TIMEOUT_S)
        await wait(heard, RETAINED_S)
        if in_force.message:
            mission = mission.model_copy(update={"forecast": in_force.message.forecast})
        if not await link.publish(topics.MISSION, mission, retain=True):
            raise UsageError(
                f"--broker: no connection to {broker} ({link.failure}); check the address and the login"
            )
        await wait(echoed, TIMEOUT_S)
        if not echoed.is_set():
            raise UsageError(
                "the broker did not pass the mission back; may this user write and read its topic?"
            )
    return mission


async def follow(broker: Broker, scenario: Scenario, clock: Clock, stop: asyncio.Event) -> None:
    """Until the scenario ends, or another client sets a mission. It keeps step with a simulated ship."""
    awaited: list[bytes] = []  # our own missions, whose echoes are not from another client

    def on_mission(payload: bytes, retained: bool) -> None:
        if payload in awaited:
            del awaited[: awaited.index(payload)]
        elif not retained:
            logs.info("another client has set the mission; leaving it to them")
            stop.set()

    ship = Latest(topics.SIMULATOR, SimulatorState, clock)
    sent: tuple[Mission, int] | None = None
    began_s: float | None = None
    async with Link(broker, {ship.topic: ship, topics.MISSION: on_mission}) as link:
        async for _ in ticks(clock, POLL_S * clock.scale, stop):
            if not link.connected.is_set():
                continue
            if began_s is None:
                began_s = clock.now_s()
            now_s = ship.message.elapsed_s if ship.message else clock.now_s() - began_s
            leg = scenario.leg_at(now_s)
            mission = scenario.missions[leg]
            due = (mission, link.connections)  # it is sent again after a reconnect
            if due != sent:
                awaited.append(encode(mission).encode())
                if await link.publish(topics.MISSION, mission, retain=True):
                    sent = due
                    logs.info("mission", leg=scenario.route[leg].name, mission=mission.label)
            if now_s >= scenario.duration_s:
                return
