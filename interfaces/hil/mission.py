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
from interfaces.runtime.clock import Clock, wait
from simulators.scenario import Scenario

PATIENCE_S = 5.0
LOOK_S = 0.02
"""How often a scenario is checked for a new leg, in real time."""


async def publish_once(broker: Broker, mission: Mission) -> None:
    echoed = asyncio.Event()
    async with Link(broker, {topics.MISSION: lambda _, retained: None if retained else echoed.set()}) as link:
        await wait(link.connected, PATIENCE_S)
        if not await link.publish(topics.MISSION, mission, retain=True):
            raise UsageError(
                f"--broker: no connection to {broker} ({link.failure}); check the address and the login"
            )
        await wait(echoed, PATIENCE_S)
        if not echoed.is_set():
            raise UsageError(
                "the broker did not pass the mission back; may this user write and read its topic?"
            )


async def follow(broker: Broker, scenario: Scenario, clock: Clock, stop: asyncio.Event) -> None:
    """Until the scenario ends, or another client sets a mission. It keeps step with a simulated ship."""
    awaited: list[bytes] = []

    def hear(payload: bytes, retained: bool) -> None:
        if payload in awaited:
            del awaited[: awaited.index(payload)]
        elif not retained:
            logs.info("another client has set the mission; leaving it to them")
            stop.set()

    ship = Latest(topics.SIMULATOR, SimulatorState, clock)
    sent: tuple[Mission, int] | None = None
    began_s: float | None = None
    async with Link(broker, {ship.topic: ship, topics.MISSION: hear}) as link:
        async for _ in clock.ticks(LOOK_S * clock.scale, stop):
            if not link.connected.is_set():
                continue
            began_s = clock.now_s() if began_s is None else began_s
            now_s = ship.message.elapsed_s if ship.message else clock.now_s() - began_s
            leg = scenario.leg_at(now_s)
            news = scenario.missions[leg], link.connections
            if news != sent:
                awaited.append(encode(news[0]).encode())
            if news != sent and await link.publish(topics.MISSION, news[0], retain=True):
                sent = news
                logs.info("mission", leg=scenario.route[leg].name, mission=news[0].label)
            if now_s >= scenario.duration_s:
                return
