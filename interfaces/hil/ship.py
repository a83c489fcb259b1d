"""The simulated ship as an MQTT client, and perhaps as Modbus devices, in real time or faster."""

import asyncio
import contextlib
from functools import partial
from typing import TYPE_CHECKING, Any

from pydantic import RootModel

from ems.plant.plant import Plant
from ems.signals import Setpoints, check_telemetry
from interfaces.mqtt import topics
from interfaces.mqtt.broker import Broker
from interfaces.mqtt.latest import Latest
from interfaces.mqtt.link import BrokerLink
from interfaces.mqtt.topics import CHANNELS, SimulatorState, System, check_setpoints
from interfaces.runtime import logs
from interfaces.runtime.clock import Clock, ticks, wait
from simulators.closed_loop import launch
from simulators.helm import Helm, HelmOrder
from simulators.ship.ledger import Ledger
from simulators.voyage import ScenarioVoyage

if TYPE_CHECKING:
    from interfaces.hil.registers import Registers


class LiveShip:
    def __init__(
        self,
        plant: Plant,
        voyage: ScenarioVoyage,
        broker: Broker,
        clock: Clock,
        external: System | None,
        registers: "Registers | None" = None,
    ) -> None:
        """The `external` system is not published: its topic is read, and the rest of the ship goes by it."""
        self.ship = launch(plant, voyage)
        self._voyage = voyage
        self._clock = clock
        self._setpoints = Latest(topics.SETPOINTS, Setpoints, clock, partial(check_setpoints, plant=plant))
        self._outside: Latest[Any] | None = None
        if external:
            topic, model = CHANNELS[external]
            self._outside = Latest(topic, model, clock, partial(check_telemetry, plant=plant))
        self._helm = Helm()
        self._orders = Latest(topics.HELM, HelmOrder, clock, self.take_order)
        sources = [self._orders, self._outside]
        self._registers = registers
        self._unpublished = {external, *(registers.wiring.systems if registers else ())}
        if registers and registers.wiring.writes:
            registers.on_setpoints = self._setpoints.take_data
        else:
            sources.append(self._setpoints)
        self._link = BrokerLink(broker, {source.topic: source for source in sources if source})
        self._was_under_ems = False

    def take_order(self, order: HelmOrder) -> None:
        order.check_against(self.ship.plant)
        self._helm.take(order)

    async def run(self, stop: asyncio.Event, duration_s: float | None) -> Ledger:
        ship = self.ship
        conditions = map(self._helm.on, self._voyage.endless())
        step = 0
        ship.meet(next(conditions))
        async with self._link, self._registers.serving() if self._registers else contextlib.nullcontext():
            await _first_connection(self._link, stop)
            async for tick in ticks(self._clock, self._voyage.step_s, stop):
                while step < tick and not stop.is_set():  # no time is skipped when this process is late
                    self._advance()
                    ship.meet(next(conditions))
                    step += 1
                    if duration_s is not None and ship.conditions.now_s >= duration_s:
                        stop.set()
                await self._report()
        return ship.ledger

    def _advance(self) -> None:
        self._setpoints.settle()
        ship = self.ship
        if setpoints := self._setpoints.message:
            ship.receive(setpoints, ship.conditions.now_s - self._setpoints.age_s)
        if ship.under_ems != self._was_under_ems:
            self._was_under_ems = ship.under_ems
            logs.info("following the EMS" if ship.under_ems else "setpoints expired: the PMS takes over")
        ship.advance()
        ship.outside = self._outside.message if self._outside else None

    async def _report(self) -> None:
        ship = self.ship
        messages = ship.messages()
        if self._registers:
            self._registers.report(messages)
        for system, message in messages.items():
            if system in self._unpublished:
                continue
            topic, model = CHANNELS[system]
            if self._voyage.meter_faults:  # a faulty meter's message goes as it is, valid or not
                await self._link.publish(topic, RootModel(message))
            else:
                await self._link.publish(topic, model.model_validate(message))
        state = SimulatorState(
            elapsed_s=ship.conditions.now_s,
            leg=ship.conditions.leg,
            under_ems=self._was_under_ems,
            totals=ship.ledger,
            lever_kn=ship.conditions.speed_kn,
            lever_by_hand=self._helm.speed_kn is not None,
            lost_units=[fault.unit for fault in self._helm.faults if fault.unit],
            lost_buses=[fault.bus for fault in self._helm.faults if fault.bus],
            helm_was_used=self._helm.was_used,
        )
        await self._link.publish(topics.SIMULATOR, state)


async def _first_connection(link: BrokerLink, stop: asyncio.Event) -> None:
    """The scenario does not begin until the broker is connected."""
    while not (link.connected.is_set() or stop.is_set()):
        await wait(link.connected, 0.1)
