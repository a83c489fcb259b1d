"""Structured logs: one JSON object a line on standard error."""

import json
import logging
import time
from datetime import UTC, datetime

REPEAT_S = 10.0

_logger = logging.getLogger("ems")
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


def warn(event: str, kind: str = "", *, traceback: bool = False, **fields: object) -> None:
    """An event of one kind is logged once in `REPEAT_S`, with a count of those held back."""
    logged_at, held = _held.get(event + kind, (-REPEAT_S, 0))
    if time.monotonic() - logged_at < REPEAT_S:
        _held[event + kind] = logged_at, held + 1
        return
    _held[event + kind] = time.monotonic(), 0
    _logger.warning(event, exc_info=traceback, extra={"fields": fields | ({"repeats": held} if held else {})})
