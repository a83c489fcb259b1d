"""From the devices' registers to telemetry."""

import asyncio
import math
from collections.abc import Iterator, Mapping
from typing import Any

from interfaces.modbus.point import NOT_AVAILABLE, RegisterPoint
from interfaces.modbus.port import Port
from interfaces.modbus.wiring import RegisterWiring
from interfaces.mqtt.fields import SELECTED, assembled, is_essential
from interfaces.mqtt.link import end
from interfaces.mqtt.topics import Selector, groups_of
from interfaces.runtime import logs

WAITING_SHARE = 0.5
"""Of a poll's period: how long the telemetry waits for a device that was prompt the last time."""


class TelemetryReader:
    def __init__(self, wiring: RegisterWiring, ports: Mapping[str, Port], poll_s: float) -> None:
        self._ports = ports
        self._patience_s = WAITING_SHARE * poll_s
        self._fields: dict[str, list[list[RegisterPoint]]] = {system: [] for system in wiring.systems}
        self._switches = {
            key: wiring.reads[name][0] for name, key in SELECTED.items() if name in wiring.reads
        }
        telemetry = [points for name, points in wiring.reads.items() if name not in SELECTED]
        for points in telemetry:
            self._fields[points[0].signal.keys[0]].append(points)
        everything = [point for points in telemetry for point in points]
        self._essential = [point for point in everything if _is_essential(point)]
        self._pacing = {
            system: [
                point for points in fields for point in points if _is_essential(point) or _is_charge(point)
            ]
            for system, fields in self._fields.items()
        }
        """By system, the points of which one must be new for a message to be."""
        self._published_s: dict[RegisterPoint, float] = {}
        self._polls: dict[Port, asyncio.Task[None]] = {}
        self.faults: dict[RegisterPoint, str] = {}

    async def poll(self) -> None:
        """Begin a poll of each device that has finished its last, and wait only for the prompt ones."""
        awaited = []
        for port in self._ports.values():
            last = self._polls.get(port)
            if last and not last.done():
                continue
            if last:
                last.result()
            self._polls[port] = asyncio.create_task(port.poll())
            if port.answers_within(self._patience_s):
                awaited.append(self._polls[port])
        if awaited:
            await asyncio.wait(awaited, timeout=self._patience_s)

    async def close(self) -> None:
        for task in self._polls.values():
            await end(task)

    def messages(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """For each system that has something new to say. So a silent device's system goes stale at once."""
        for system, fields in self._fields.items():
            readings = {point: self._port(point).reading(point) for points in fields for point in points}
            self._note({point: reading.fault for point, reading in readings.items()})
            data = assembled(
                system, [(one[0].signal.keys[1:], [readings[point] for point in one]) for one in fields]
            )
            if isinstance(data, str) or (
                system == "bms" and not any(data[group] for group in groups_of(system))
            ):
                continue
            measured_s = {
                one: self._port(one).measured_s(one)
                for one in self._pacing[system]
                if not readings[one].fault
            }
            is_new = [at_s > self._published_s.get(point, -math.inf) for point, at_s in measured_s.items()]
            if any(is_new) if system == "bms" else all(is_new):
                self._published_s |= measured_s
                yield system, data

    def selector(self) -> Selector | None:
        """The operation and the mode that registers choose. None if the map has neither."""
        if not self._switches:
            return None
        readings = {key: self._port(point).reading(point) for key, point in self._switches.items()}
        self._note({self._switches[key]: reading.fault for key, reading in readings.items()})
        return Selector(
            **{key: reading.value for key, reading in readings.items()},
            unread={key: reading.fault for key, reading in readings.items() if reading.fault},
        )

    async def why_blind(self) -> str:
        """Why the daemon lacks a reading that it cannot steer without, once any poll under way has ended."""
        for port in {self._port(point) for point in self._essential}:
            await port.settled()
        for point in self._essential:
            if fault := self._port(point).reading(point).fault:
                return f"{point.name} is stale: {fault}"
        return ""

    def _port(self, point: RegisterPoint) -> Port:
        return self._ports[point.register.device]

    def _note(self, faults: dict[RegisterPoint, str]) -> None:
        """Log each new cause once, with its fields. A value that a device says it lacks is no news."""
        by_cause: dict[str, list[str]] = {}
        for point, fault in faults.items():
            is_news = fault != NOT_AVAILABLE or _is_essential(point) or _is_charge(point)
            if fault and is_news and fault != self.faults.get(point) and not fault.startswith("waiting"):
                by_cause.setdefault(fault, []).append(point.name)
        self.faults |= faults
        for cause, names in by_cause.items():
            if logs.is_within_quota("readings stale"):
                logs.info("readings stale", cause=cause, count=len(names), fields=names[:5])


def _is_essential(point: RegisterPoint) -> bool:
    system, *keys = point.signal.keys
    return is_essential(system, tuple(keys))


def _is_charge(point: RegisterPoint) -> bool:
    return point.signal.keys[-1] == "soc"
