"""Structured logs: one JSON object a line on standard error."""

import json
import logging
import time
from collections import defaultdict, deque
from datetime import UTC, datetime

REPEAT_S, QUOTA = 10.0, 20

_logger = logging.getLogger("ems")
_lately: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=QUOTA))
_held: dict[str, tuple[float, int]] = {}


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


def info(event: str, **fields: object) -> None:
    _logger.info(event, extra={"fields": fields})


def is_within_quota(event: str) -> bool:
    """For news that is worth a line each time, unless bad input makes it change all the time."""
    lately = _lately[event]
    if len(lately) == QUOTA and time.monotonic() - lately[0] < REPEAT_S:
        return False
    lately.append(time.monotonic())
    return True


def is_due(event: str, kind: str = "") -> bool:
    """Whether a warning would be logged now. If not, it is counted as held back."""
    logged_at, held = _held.get(event + kind, (-REPEAT_S, 0))
    if time.monotonic() - logged_at < REPEAT_S:
        _held[event + kind] = logged_at, held + 1
        return False
    return True


def warn(event: str, kind: str = "", *, traceback: bool = False, **fields: object) -> None:
    """An event of one kind is logged once in `REPEAT_S`, with a count of those held back."""
    if not is_due(event, kind):
        return
    _, held = _held.get(event + kind, (0, 0))
    _held[event + kind] = time.monotonic(), 0
    _logger.warning(event, exc_info=traceback, extra={"fields": fields | ({"repeats": held} if held else {})})
