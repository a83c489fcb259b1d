"""The console's panel on the operation: readiness, the worst single failure, and heavy consumers."""

from typing import Any

from ems.signals import Setpoints
from interfaces.console.telemetry_cache import TelemetryCache
from interfaces.operations import NO_APPROVAL, consumer_states, readiness, uncovered, worst_failure


def panel(cache: TelemetryCache) -> dict[str, Any]:
    """Each line has a CSS class and a text."""
    setpoints = cache.setpoints
    if setpoints is None:
        return {"lines": [], "note": ""}
    is_ready = setpoints.operation is None or setpoints.operation.ready
    lines = [
        ["", "If the advice were followed:" if cache.is_advisory and setpoints.consequences else ""],
        ["" if is_ready else "warning", readiness(setpoints)],
        ["alarm" if uncovered(cache.plant, setpoints) else "", worst_failure(setpoints)],
        *_consumers(cache, setpoints),
    ]
    return {
        "lines": [line for line in lines if line[1]],
        "note": NO_APPROVAL if setpoints.consequences else "",
    }


def _consumers(cache: TelemetryCache, setpoints: Setpoints) -> list[list[str]]:
    """Those that are off are left out."""
    pms = cache.pms
    if pms is None:
        return []
    lines = []
    for name, state in consumer_states(cache.plant, setpoints, pms).items():
        if state == "off":
            continue
        text = f"{name} is {state}"
        grant = setpoints.heavy_consumers.get(name)
        if state == "running" and (kw := pms.heavy_consumers[name].power_kw) is not None:
            text += f" at {kw:z,.0f} kW"
        elif state in ("waiting", "refused") and grant and grant.reason:
            text += f": {grant.reason}"
        lines.append(["warning" if state == "refused" else "", f"{text}."])
    return lines
