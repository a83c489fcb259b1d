"""States for `ems solve`: one JSON document, or JSON Lines."""

import json
import logging
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ems.plant.plant import Plant
from ems.schema import InputError
from ems.signals import Snapshot
from ems.signals.screening import Fault, Refusal, Screen
from interfaces.errors import UsageError, causes
from interfaces.files.text import open_text
from interfaces.mqtt.topics import CHANNELS

MAX_CHARACTERS = 100_000_000
_SPACE = re.compile(r"[\s\ufeff\x1a]*")


def read_states(path: Path, plant: Plant) -> list[Snapshot]:
    with open_text(path) as file:
        text = file.read(MAX_CHARACTERS + 1)
    if len(text) > MAX_CHARACTERS:
        raise UsageError(f"{path}: is larger than {MAX_CHARACTERS // 10**6} MB; split it")
    decoder = json.JSONDecoder(object_pairs_hook=_without_repeats)
    states = []
    at = _skip_space(text, 0)
    line = 1
    counted = 0
    while at < len(text):
        line = line + text.count("\n", counted, at)
        counted = at
        try:
            data, end = decoder.raw_decode(text, at)
            states.append(Snapshot.model_validate(data))
            states[-1].check_against(plant)
            for fault in _screened(data, plant):
                logging.getLogger("ems").warning("%s, line %d: %s", path, line, fault)
        except json.JSONDecodeError as error:
            cause = f"is not JSON: {error.msg.lower()}; check its commas, quotes and brackets"
            raise UsageError(f"{path}, line {error.lineno}, column {error.colno}: {cause}") from None
        except (ValidationError, InputError) as error:
            raise UsageError("\n".join(f"{path}, line {line}: {one}" for one in causes(error))) from None
        except (RecursionError, ValueError):
            raise UsageError(
                f"{path}, line {line}: is nested too deeply, or holds an endless number"
            ) from None
        at = _skip_space(text, end)
    if not states:
        raise UsageError(f'{path}: is empty; a state looks like {{"pms": {{"aux_load_kw": 1650}}}}')
    return states


def _screened(data: dict[str, Any], plant: Plant) -> Iterator[InputError]:
    """Put a valid state through the daemon's checks, and yield the faults that change nothing.

    The daemon drops a power in W and carries on. A file can be mended, so here that raises `InputError`.
    """
    for system, channel in CHANNELS.items():
        if data.get(system) is None:
            continue
        try:
            _, faults = Screen(channel.model, plant, math.inf).check(data[system], 0.0)
        except Refusal as refusal:
            faults = [Fault(refusal.reason, refusal.args[0])]
        for reason, error in faults:
            placed = InputError(error.cause, (system, *error.place))
            if reason == "implausible":
                raise placed
            yield placed


def _skip_space(text: str, at: int) -> int:
    match = _SPACE.match(text, at)
    return match.end() if match else at


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise InputError(f"'{key}' is given twice; keep one")
        mapping[key] = value
    return mapping
