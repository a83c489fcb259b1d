"""Telemetry that is put together from the ship's own topics."""

import contextlib
import json
import math
from collections import Counter, defaultdict
from functools import partial
from typing import Any

from pydantic_core import from_json

from ems.plant.plant import GROUPS, Plant
from interfaces.daemon.telemetry import STATES, plausible_kw
from interfaces.mqtt.latest import MAX_BYTES
from interfaces.mqtt.link import Handler
from interfaces.mqtt.signal_map import SignalMap, Source, field_of
from interfaces.runtime import logs
from interfaces.runtime.clock import Clock

_FLAGS = {"true": True, "on": True, "yes": True, "false": False, "off": False, "no": False}
_UNREADABLE = ValueError, LookupError, TypeError, OverflowError


class _Value:
    def __init__(self, source: Source, kind: type) -> None:
        self.source, self._kind = source, kind
        self.value: Any = None
        self.received_s = -math.inf
        self.most = math.inf
        self.refusal = ""
        """Why its last payload was dropped, if it was."""

    def is_wild(self, payload: bytes) -> bool:
        with contextlib.suppress(*_UNREADABLE):
            return self.most < math.inf and abs(self.read(payload)) > self.most
        return False

    def read(self, payload: bytes) -> Any:
        """Raises `ValueError` or `LookupError`."""
        source, text = self.source, payload.decode("utf-8-sig").strip(" \t\r\n\0")
        found: Any = from_json(text) if source.path or text.startswith('"') else text
        for key in source.path.split(".") if source.path else ():
            found = found[int(key)] if isinstance(found, list) else dict(found)[key]
        if found is None or isinstance(found, dict | list):
            raise ValueError("it is not one value")
        word = str(found).strip().casefold()
        found = (
            source.values[word.removesuffix(".0")]
            if source.values
            else _FLAGS.get(word, found)
            if self._kind is bool
            else found
        )
        if self._kind is str:
            return str(found)
        if isinstance(found, bool) and self._kind is not bool:
            raise ValueError("it is not a number")
        if not math.isfinite(number := float(found) * source.scale + source.offset):
            raise ValueError("it is not a number")
        return self._kind(number)


class Mapped:
    def __init__(self, signal_map: SignalMap, plant: Plant, clock: Clock, max_age_s: float) -> None:
        self._map, self._clock, self._max_age_s = signal_map, clock, max_age_s
        self._fields: dict[str, dict[tuple[str, ...], list[_Value]]] = defaultdict(dict)
        by_topic: dict[str, list[_Value]] = defaultdict(list)
        most_kw = plausible_kw(plant)
        for name, sources in signal_map.signals.items():
            (system, *keys), kind = field_of(name, plant)
            values = self._fields[system][tuple(keys)] = [_Value(source, kind) for source in sources]
            for value in values:
                if keys[0] in GROUPS and keys[-1] == "power_kw":
                    value.most = most_kw[keys[1]]
                by_topic[value.source.topic].append(value)
                if heartbeat := self._heartbeat(value.source):
                    by_topic.setdefault(heartbeat, [])
        self._heard_s = dict.fromkeys(by_topic, -math.inf)
        self.handlers: dict[str, Handler] = {
            topic: partial(self._hear, topic, own) for topic, own in by_topic.items()
        }
        self.dropped = Counter(dict.fromkeys(("invalid", "implausible", "retained"), 0))

    @property
    def systems(self) -> list[str]:
        return list(self._fields)

    def message(self, system: str) -> bytes | str:
        """A system's telemetry from the values that are good, or what it waits for."""
        data: dict[str, Any] = {"batteries": {}} if system == "bms" else {}
        for keys, values in self._fields[system].items():
            lacking = next(filter(None, map(self._lack, values)), "")
            if lacking and (
                keys[-1] == "aux_load_kw"
                or (keys[0] == "shafts" and keys[-1] != "speed_setpoint_rpm")
                or system == "mission"
            ):
                return lacking
            if not lacking or (keys[-1] in STATES and values[0].value is not None):
                place = data
                for key in keys[:-1]:
                    place = place.setdefault(key, {})
                place[keys[-1]] = values[0].value if len(values) == 1 else sum(one.value for one in values)
        if system == "bms":
            data["batteries"] = {name: one for name, one in data["batteries"].items() if "soc" in one}
        return json.dumps(data).encode()

    def _heartbeat(self, source: Source) -> str | None:
        return source.heartbeat or (self._map.heartbeat if source.on_change else None)

    def _lack(self, value: _Value) -> str:
        source, now_s = value.source, self._clock.now_s()
        dropped = value.refusal and f"; its last value was dropped as {value.refusal}"
        if value.value is None:
            return f"waiting for {source.topic}{dropped}"
        heartbeat = self._heartbeat(source)
        if heartbeat and now_s - self._heard_s[heartbeat] > (
            self._map.heartbeat_max_age_s or self._max_age_s
        ):
            return f"the heartbeat {heartbeat} is silent"
        max_age_s = source.max_age_s or (math.inf if heartbeat else self._max_age_s)
        return f"{source.topic} is stale{dropped}" if now_s - value.received_s > max_age_s else ""

    def _hear(self, topic: str, values: list[_Value], payload: bytes, retained: bool) -> None:
        now_s = self._clock.now_s()
        self._heard_s[topic] = self._heard_s[topic] if retained else now_s
        payload = payload if len(payload) <= MAX_BYTES else b""
        wild = {value.source.path for value in values if value.is_wild(payload)}
        for value in values:
            on_change = bool(self._heartbeat(value.source))
            if retained and not on_change:
                self._drop(value, "retained", "it was retained; map it with on_change and a heartbeat")
                continue
            if value.source.path in wild:  # for every field that it feeds, sums too
                self._drop(value, "implausible", f"{payload[:80]!r} is far above its unit's rating")
                value.value = None if on_change else value.value
                continue
            try:
                value.value, value.received_s, value.refusal = value.read(payload), now_s, ""
            except _UNREADABLE as error:
                if (
                    isinstance(error, KeyError)
                    and on_change
                    and error.args[0] in value.source.path.split(".")
                ):
                    continue  # a message that holds only what has changed
                self._drop(
                    value, "invalid", f"cannot read {value.source.path or 'a value'} in {payload[:80]!r}"
                )
                if on_change and not isinstance(value.value, bool):
                    value.value = None  # it has changed, to what is not known

    def _drop(self, value: _Value, reason: str, cause: str) -> None:
        value.refusal, topic = reason, value.source.topic
        self.dropped[reason] += 1
        logs.warn("reading dropped", topic + reason, topic=topic, reason=reason, cause=cause)
