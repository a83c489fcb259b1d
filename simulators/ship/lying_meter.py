"""A meter with a fault. It falsifies one reading in the messages, and changes nothing aboard."""

import math
from collections import deque
from typing import Any

from simulators.faults import MeterFault, ReadingPath
from simulators.ship.meters import Message

CLOCK_SLACK_S = 1e-6


class LyingMeter:
    def __init__(self, fault: MeterFault, path: ReadingPath) -> None:
        self._fault = fault
        self._path = path
        self._history: deque[tuple[float, Any]] = deque()
        """The true readings that a late or stuck meter may yet give, with their times."""
        self.last: tuple[Any, Any] = (None, None)
        """The truth, and what it told."""

    def falsify(self, messages: dict[str, Message], now_s: float, step_s: float) -> None:
        holder: Any = messages
        for key in self._path[:-1]:
            holder = holder[key]
        true = holder.get(self._path[-1])
        self._remember(true, now_s)
        if self._fault.is_active(now_s):
            holder[self._path[-1]] = self._lie(true, now_s - self._fault.at_s, step_s)
        self.last = true, holder.get(self._path[-1])

    def _remember(self, true: Any, now_s: float) -> None:
        """The oldest reading that is kept is the one to give: from `delay_s` ago, or from before it stuck."""
        fault = self._fault
        if fault.kind == "stuck" and self._history and now_s >= fault.at_s:
            return
        self._history.append((now_s, true))
        due_s = now_s - fault.delay_s * (fault.kind == "late") + CLOCK_SLACK_S
        while len(self._history) > 1 and self._history[1][0] <= due_s:
            self._history.popleft()

    def _lie(self, true: Any, since_s: float, step_s: float) -> Any:
        fault = self._fault
        is_flag = isinstance(true, bool)
        match fault.kind:
            case "late" | "stuck":
                return self._history[0][1]
            case "null":
                return None
            case "zero":
                return False if is_flag else 0.0
            case "spiking":
                return fault.value if math.fmod(since_s + CLOCK_SLACK_S, fault.every_s) < step_s else true
            case _ if true is None:
                return None
            case "reversed":
                return not true if is_flag else -true
            case "scaled":
                return true * fault.factor
            case "drifting":
                return true * (1 + (fault.factor - 1) * since_s / 3600)
