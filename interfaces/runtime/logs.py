"""Structured logs: one JSON object a line on standard error."""

import json
import logging
import time
from collections import Counter, defaultdict, deque
from datetime import UTC, datetime

REPEAT_S = 10.0
QUOTA = 20
"""The most lines of one event in `REPEAT_S`."""

_logger = logging.getLogger("ems")
_recent: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=QUOTA))
_warned_at: dict[str, float] = {}
_suppressed: Counter[str] = Counter()


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {
            "time": when.replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line | getattr(record, "fields", {}), default=str)


def configure() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Json())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    _logger.setLevel(logging.INFO)


def silence() -> None:
    """For a command that reports by itself."""
    _logger.setLevel(logging.CRITICAL)


def info(event: str, **fields: object) -> None:
    _logger.info(event, extra={"fields": fields})


def is_within_quota(event: str) -> bool:
    """Whether to log this event now. The quota keeps bad input from filling the log with changes."""
    recent = _recent[event]
    if len(recent) == QUOTA and time.monotonic() - recent[0] < REPEAT_S:
        return False
    recent.append(time.monotonic())
    return True


def is_due(event: str, kind: str = "") -> bool:
    """Whether a warning would be logged now. If not, it is counted as suppressed."""
    key = event + kind
    if key in _warned_at and time.monotonic() - _warned_at[key] < REPEAT_S:
        _suppressed[key] += 1
        return False
    return True


def warn(event: str, kind: str = "", *, traceback: bool = False, **fields: object) -> None:
    """An event of one kind is logged once in `REPEAT_S`, with a count of those suppressed."""
    if not is_due(event, kind):
        return
    key = event + kind
    _warned_at[key] = time.monotonic()
    if repeats := _suppressed.pop(key, 0):
        fields["repeats"] = repeats
    _logger.warning(event, exc_info=traceback, extra={"fields": fields})
