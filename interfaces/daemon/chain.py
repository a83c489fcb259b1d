"""The chain from the daemon to the plant: whether the PMS is seen to follow, and where the setpoints stop.

The best evidence is the PMS's echo of `seq`. Next comes a gateway that says that it is not writing. Without
either, the units' own readings are all there is.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from ems.control import tuning
from ems.control.cycle import VALID_PERIODS
from ems.control.handover import FOLLOWS_NONE
from ems.plant.plant import Plant
from ems.signals import Setpoints, Snapshot, UnitReading
from interfaces.daemon.settings import Settings
from interfaces.mqtt import topics
from interfaces.mqtt.latest import Latest
from interfaces.mqtt.link import Handler
from interfaces.mqtt.topics import GATEWAY_NOT_WRITING, NO_SETPOINTS, PMS_NOT_FOLLOWING, GatewayStatus
from interfaces.runtime.clock import Timebase
from interfaces.wording import listed

# Whether a PMS that echoes no `applied_seq` follows the setpoints, by what its units are seen to do.
#
# That the units do as ordered proves nothing where any PMS would run them so. So their agreement counts only
# after a start or a stop that came in time, or with a sharing of power that only an order explains. A set
# that is not started or stopped as ordered is never held against the PMS, which may have its own rules.


AGREEMENT_S = 5.0
"""Powers that agree with the setpoints are evidence once they have done so for this long."""
DOUBT_S = 10.0
"""Units that are off their setpoints for this long end the claim that the PMS follows."""
WORKED_AROUND_S = tuning.DEVIATION_S + DOUBT_S
"""By this time the controller has worked around a single faulty unit, so what remains is the PMS's doing."""
SWITCHING_S = 15.0
"""A start or a stop that comes this much later than it should may be the PMS's own."""


class _Sent(NamedTuple):
    at_s: float
    powers_kw: list[float]


class _Highest:
    """The highest of the values in a window of time that moves on, without a search through them all."""

    def __init__(self) -> None:
        self._candidates: deque[tuple[float, float]] = deque()
        """Times and values. Each value is higher than all that came after it."""

    def add(self, at_s: float, value: float, window_from_s: float) -> None:
        while self._candidates and self._candidates[-1][1] <= value:
            self._candidates.pop()
        self._candidates.append((at_s, value))
        while self._candidates[0][0] < window_from_s:
            self._candidates.popleft()

    @property
    def value(self) -> float:
        return self._candidates[0][1]


class _Switching(NamedTuple):
    """An order to start or stop that is not yet carried out."""

    run: bool
    due_s: float
    is_news: bool
    """False for a start that the PMS had begun before it was ordered."""


class Tracking:
    def __init__(self, plant: Plant, lag_s: float) -> None:
        """Telemetry may show the setpoints of up to `lag_s` ago."""
        self._plant = plant
        self._lag_s = lag_s
        self._commanded = plant.where(lambda able: not able.is_intermittent)
        by_priority = plant.conventional_pms.takes == "priorities"
        self._left_to_pms = set(plant.where(lambda able: able.is_set and by_priority))
        self._sent: deque[_Sent] = deque()
        self._most_asked_kw = {i: _Highest() for i in self._commanded}
        self._least_asked_kw = {i: _Highest() for i in self._commanded}
        """By unit, over `_sent`. The least is kept with its sign reversed."""
        self._runs: dict[int, bool] = {}
        self._named: list[str] = []
        """The units that the controller has found not to follow. It sets their orders to what they do."""
        self._found_kw: dict[int, float] = {}
        """Each unit's power when the PMS was last not seen to follow."""
        self._switching: dict[int, _Switching] = {}
        self._switched_s = -math.inf
        self._agreed_since_s = math.inf
        self._off_since_s = math.inf
        self._has_ever_followed = False
        self.is_followed = False
        self.why_not = ""
        """In words, if the PMS is seen not to follow. While neither is set, nothing shows which it is."""

    def note_sent(self, setpoints: Setpoints, now_s: float) -> None:
        self._sent.append(_Sent(now_s, setpoints.powers_kw(self._plant)))
        while len(self._sent) > 2 and self._sent[1].at_s < now_s - self._lag_s:
            self._sent.popleft()
        for i in self._commanded:
            kw = self._sent[-1].powers_kw[i]
            self._most_asked_kw[i].add(now_s, kw, self._sent[0].at_s)
            self._least_asked_kw[i].add(now_s, -kw, self._sent[0].at_s)
        self._runs = dict(zip(self._plant.starters, setpoints.runs(self._plant), strict=True))
        named = [name for name, fault in setpoints.faults.items() if fault == "not_following"]
        if not set(named) <= set(self._named):  # the orders now come to the unit, so agreement starts anew
            self.is_followed = False
            self._agreed_since_s = self._off_since_s = math.inf
            self._found_kw = {}
        self._named = named

    def observe(self, inputs: Snapshot, now_s: float) -> None:
        readings = inputs.readings(self._plant)
        measured_kw = {
            i: kw
            for i in self._commanded
            if (kw := readings[i].power_kw) is not None and readings[i].remote and readings[i].available
        }
        self._found_kw = measured_kw | self._found_kw
        if not self._sent:
            return
        if self._follow_switching(readings, now_s) and not self.why_not:
            self._switched_s = now_s
        is_comparable = not self._switching and now_s - self._sent[0].at_s >= self._lag_s
        off = self._off_setpoints(measured_kw, tuning.REAL_MOVE) if is_comparable else []
        self._off_since_s = min(self._off_since_s, now_s) if off else math.inf
        is_telling = now_s - self._switched_s <= SWITCHING_S or self._is_telling(measured_kw)
        agrees = is_telling and not (
            self._names_too_many or self._off_setpoints(measured_kw, tuning.METER_TOLERANCE)
        )
        self._agreed_since_s = min(self._agreed_since_s, now_s) if agrees else math.inf

        off_s = now_s - self._off_since_s
        is_overdue = any(now_s > one.due_s + SWITCHING_S for one in self._switching.values())
        if now_s - self._agreed_since_s >= AGREEMENT_S:
            self.is_followed = self._has_ever_followed = True
            self.why_not = ""
        elif self.is_followed and (off_s >= DOUBT_S or is_overdue):
            self.is_followed = False
            self._found_kw = measured_kw
        if not self.is_followed:
            self._judge(off, off_s)

    @property
    def _names_too_many(self) -> bool:
        """One faulty unit is the likelier cause only under a PMS that has been seen to follow."""
        return len(self._named) > (1 if self._has_ever_followed else 0)

    def _judge(self, off: list[str], off_s: float) -> None:
        patience_s = WORKED_AROUND_S if self._has_ever_followed else DOUBT_S
        if off_s >= patience_s or self._names_too_many:
            names = self._named or off
            self.why_not = self.why_not or f"the power of {listed(names)} is not as ordered"
        elif not (off or self._named or self._switching):
            self.why_not = ""

    def _follow_switching(self, readings: Sequence[UnitReading], now_s: float) -> bool:
        """True if a start or a stop has just been carried out in time."""
        has_switched = False
        for i, run in self._runs.items():
            reading = readings[i]
            is_on_line = reading.running
            if is_on_line is None and reading.power_kw is not None:
                is_on_line = reading.power_kw > tuning.METER_FLOOR * self._plant.capabilities[i].rated_kw
            pending = self._switching.pop(i, None)
            if is_on_line is None or i in self._left_to_pms or not (reading.remote and reading.available):
                continue
            if pending and pending.run != run:
                pending = None
            if is_on_line != run:
                takes_s = self._plant.starters[i].start_time_s * run + self._lag_s + SWITCHING_S
                self._switching[i] = pending or _Switching(run, now_s + takes_s, not reading.starting)
            elif pending and pending.is_news and now_s <= pending.due_s:
                has_switched = True
        return has_switched

    def _off_setpoints(self, measured_kw: dict[int, float], tolerance: float) -> list[str]:
        """A change of load puts all units off in one direction, so a unit counts if others make up for it."""
        errors_kw = {
            i: kw - min(max(kw, -self._least_asked_kw[i].value), self._most_asked_kw[i].value)
            for i, kw in measured_kw.items()
        }
        unmeasured = [i for i in self._commanded if i not in measured_kw and self._runs.get(i, True)]
        return [
            self._plant.units[i].id
            for i, kw in errors_kw.items()
            if abs(kw) > tolerance * self._plant.capabilities[i].rated_kw
            and (
                unmeasured or abs(sum(other for other in errors_kw.values() if other * kw < 0)) > abs(kw) / 2
            )
        ]

    def _is_telling(self, measured_kw: dict[int, float]) -> bool:
        """Left alone, a PMS loads like sets alike, and rests the batteries beside them."""
        able = self._plant.capabilities
        asked_kw = self._sent[-1].powers_kw
        has_moved = any(
            abs(kw - self._found_kw[i]) > tuning.METER_TOLERANCE * able[i].rated_kw
            for i, kw in measured_kw.items()
        )
        loads = {
            i: asked_kw[i] / able[i].rated_kw
            for i in self._commanded
            if able[i].rated_kw and self._plant.units[i].id not in self._named
        }
        like_sets: dict[object, list[float]] = {}
        for i, load in loads.items():
            if able[i].is_set and load > 0:
                like_sets.setdefault((self._plant.units[i].group, able[i].rated_kw), []).append(load)
        if not (has_moved and like_sets):
            return False
        uses_batteries = any(abs(load) > tuning.REAL_MOVE for i, load in loads.items() if able[i].stores)
        return uses_batteries or any(max(own) - min(own) > 2 * tuning.REAL_MOVE for own in like_sets.values())


# The whole chain


TRANSIT_S = 2.0
"""In real time. A message may take this long along the whole chain, however fast the clock runs."""
GATEWAY_SILENCE_S = 3.0
"""In real time. The gateway repeats its status each second, so it has hung once it is quiet for this long."""


class SetpointChain:
    def __init__(self, plant: Plant, settings: Settings, clock: Timebase) -> None:
        self._plant = plant
        self._clock = clock
        self._valid_for_s = VALID_PERIODS * settings.period_s
        self._transit_s = max(TRANSIT_S * clock.scale, 2 * settings.period_s)
        self._lag_s = max(tuning.ACKNOWLEDGE_S, settings.max_age_s + settings.period_s, self._transit_s)
        self._gateway = Latest(topics.GATEWAY, GatewayStatus, clock, retained=True)
        self._gateway_failed_s = math.inf
        self._gateway_fault = ""
        self._echo: int | None = None
        self._has_echoed = False
        self._sent_s = -math.inf
        self._begin(math.inf)
        self.handlers: dict[str, Handler] = {} if settings.advisory else {topics.GATEWAY: self._on_gateway}

    def _begin(self, now_s: float) -> None:
        """After a gap in the setpoints the PMS has run the plant, and must be seen to follow anew."""
        self._began_s = now_s
        self._echoed_s = -math.inf
        self._recent: deque[tuple[float, int]] = deque()
        """The times and the `seq` of the setpoints that an echo may name."""
        self._tracking = Tracking(self._plant, self._lag_s)

    def note_sent(self, setpoints: Setpoints) -> None:
        now_s = self._clock.now_s()
        self._sent_s = now_s
        self._recent.append((now_s, setpoints.seq))
        while self._recent[0][0] < now_s - 2 * self._lag_s:
            self._recent.popleft()
        self._tracking.note_sent(setpoints, now_s)

    def observe(self, inputs: Snapshot) -> None:
        now_s = self._clock.now_s()
        if not self._is_sending:
            self._begin(now_s)
        echo = inputs.pms.applied_seq
        if echo != self._echo and any(seq == echo for _, seq in self._recent):
            self._echoed_s = now_s
        self._echo = echo
        self._has_echoed |= echo not in (None, FOLLOWS_NONE)
        if self._gateway_fault or self._pms_echoes:
            self._tracking = Tracking(self._plant, self._lag_s)
        self._tracking.observe(inputs, now_s)

    def watch_gateway(self, *, is_heard: bool) -> None:
        """A fault counts once it has lasted. Nothing is known of the gateway unless it can be heard."""
        self._gateway.settle()
        now_s = self._clock.now_s()
        fault = self._why_gateway_fails() if is_heard else ""
        self._gateway_failed_s = min(self._gateway_failed_s, now_s) if fault else math.inf
        self._gateway_fault = fault if now_s - self._gateway_failed_s >= self._transit_s else ""

    @property
    def is_followed(self) -> bool:
        if not self._is_sending:
            return False
        if self._pms_echoes:
            return self._echo != FOLLOWS_NONE and not self._why_not_echoed() and self._echoed_s > -math.inf
        return self._tracking.is_followed and not self._gateway_fault

    def causes(self) -> dict[str, str]:
        """By alarm: the first link that is broken. It is empty, too, while nothing shows either way."""
        if self.is_followed:
            return {}
        if self._gateway_fault:
            return {GATEWAY_NOT_WRITING: f"the gateway does not write the setpoints: {self._gateway_fault}"}
        why = self._why_not_echoed() if self._pms_echoes else self._tracking.why_not
        if why and self._is_sending:
            return {PMS_NOT_FOLLOWING: f"the PMS does not follow the setpoints: {why}"}
        return {}

    def with_known_echo(self, inputs: Snapshot) -> Snapshot:
        """Behind a gateway that does not write, a PMS that gives no `applied_seq` is known to follow none.

        The controller then blames no unit. The journal records the inputs so, and replays exactly.
        """
        if self._pms_echoes or not self._gateway_fault:
            return inputs
        return inputs.model_copy(update={"pms": inputs.pms.model_copy(update={"applied_seq": FOLLOWS_NONE})})

    @property
    def _pms_echoes(self) -> bool:
        return self._has_echoed or self._echo == FOLLOWS_NONE

    @property
    def _is_sending(self) -> bool:
        return self._clock.now_s() - self._sent_s <= max(self._valid_for_s, self._transit_s)

    def _why_not_echoed(self) -> str:
        if self._clock.now_s() - max(self._began_s, self._echoed_s) <= self._lag_s:
            return ""
        if self._echo is None:
            return "it has stopped giving applied_seq"
        return (
            "it says that it follows none"
            if self._echo == FOLLOWS_NONE
            else "its applied_seq does not keep up"
        )

    def _why_gateway_fails(self) -> str:
        status = self._gateway.message
        if status is None:
            return ""
        blames_the_daemon = status.reason == NO_SETPOINTS and not self._is_sending
        if not (status.writing or blames_the_daemon):
            return status.reason[:300] or "it gives no reason"
        return "it has fallen silent" if self._gateway.age_s > GATEWAY_SILENCE_S * self._clock.scale else ""

    def _on_gateway(self, payload: bytes, retained: bool) -> None:
        """An empty message clears what a gateway that was taken out of service has left."""
        if payload:
            self._gateway(payload, retained)
        else:
            self._gateway.message = None
