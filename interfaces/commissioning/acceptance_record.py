"""The record of an acceptance test, as data and as a page for a surveyor to read, print and sign."""

import hashlib
import platform
from collections import Counter
from datetime import datetime
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

from interfaces.commissioning.acceptance import AcceptanceStep
from interfaces.files.journal import code
from interfaces.hil.rig import Rig
from interfaces.reports.diagram import svg
from interfaces.reports.page import Page

Record = dict[str, Any]

_SCOPE = (
    "The daemon, the broker and any gateway are the real programs. The ship and her PMS are simulated "
    "from the plant file, and speak through the register map if there is one.",
    "Each device of the map was moved to a port of the computer that ran the test. No device was contacted.",
    "So the test shows what the EMS does with this plant file and this map. It does not show that the "
    "real PMS matches the map, or that it takes over when the heartbeat stops. Those are tested aboard.",
)
_STYLE = """
@page { size: A4; margin: 16mm; }
body { max-width: 900px; } h2, h3 { break-after: avoid; }
h3 { font-size: 15px; margin: 0 0 4px; } h3 span { font-weight: normal; }
section { margin: 18px 0; break-inside: avoid; }
table { width: 100%; } tr, .diagram { break-inside: avoid; }
th, td { text-align: left; vertical-align: top; padding: 3px 12px 3px 0; overflow-wrap: anywhere; }
section table { table-layout: fixed; } section th:last-child { width: 4em; }
td { font-size: 93%; }
section th:first-child, section td:first-child { white-space: normal; }
.fail { color: #c0392b; font-weight: bold; } .signed td { height: 44px; }
@media print { body { font-size: 10pt; padding: 0; } h3 { font-size: 10pt; } .scroll { overflow: visible; } }
"""


def digests_of(files: dict[str, Path]) -> list[dict[str, str]]:
    """Of the files by what each is for. Take them before the test, which reads the files as it begins."""
    return [
        {"role": role, "name": path.name, "sha256": hashlib.sha256(path.read_bytes()).hexdigest()}
        for role, path in files.items()
    ]


def record_of(
    rig: Rig,
    steps: list[AcceptanceStep],
    chosen: list[AcceptanceStep],
    files: list[dict[str, str]],
    began: datetime,
    stopped: str,
) -> Record:
    """`stopped` says why the test ended early, if it did."""
    versions = {
        "shipboard-ems": version("shipboard-ems"),
        "controller source": code(),
        "broker": rig.broker_version,
        **({"pymodbus": version("pymodbus")} if rig.wiring else {}),
        "Python": platform.python_version(),
        "system": platform.platform(),
    }
    leg = rig.scenario.legs[0]
    return {
        "format": 1,
        "plant": rig.plant.name,
        "passed": not stopped and all(step.result == "pass" for step in chosen),
        "complete": all(step.is_finished for step in steps),
        "stopped": stopped,
        "blackouts": rig.ship.ledger.blackouts,
        "began": f"{began:%Y-%m-%dT%H:%M:%SZ}",
        "duration_s": round((rig.clock.utc() - began).total_seconds()),
        "versions": versions,
        "files": files,
        "conditions": {
            "pms": rig.plant.conventional_pms.takes,
            "period_s": rig.period_s,
            "valid_for_s": rig.valid_for_s,
            "aux_load_kw": leg.aux_load_kw,
            "speed_kn": leg.speed_kn,
        },
        "steps": [
            {
                "name": step.name,
                "action": step.action,
                "result": step.result,
                "checks": [check._asdict() for check in step.checks],
            }
            for step in steps
        ],
    }


def verdict(record: Record) -> str:
    if not record["passed"]:
        return "FAILED"
    return "Passed" if record["complete"] else "Passed in part"


def write_page(path: Path, record: Record, rig: Rig) -> None:
    lead = f"Against the simulated ship. Begun at {record['began']}; it took {record['duration_s']} s."
    page = Page(f"Acceptance test of the EMS: {record['plant']}", lead, _STYLE)
    counts = Counter(step["result"] for step in record["steps"])
    page.figures(
        {
            "Result": verdict(record),
            "Steps passed": str(counts["pass"]),
            "Steps failed": str(counts["fail"]),
            "Steps not run": str(counts["not run"]),
            "Blackouts": str(record["blackouts"]),
        }
    )
    if record["stopped"]:
        page.code("It ended early", record["stopped"])
    page.notes("What this test covers", [*_SCOPE, _conditions(record["conditions"])])
    page.drawing("The plant", svg(rig.plant))
    files = [(f"{one['name']}, the {one['role']}", one["sha256"]) for one in record["files"]]
    page.table("Files", ("File", "SHA-256"), files)
    page.table("Software", ("Part", "Version"), record["versions"].items())
    page.drawing("Steps", "".join(_step(n, step) for n, step in enumerate(record["steps"], start=1)))
    roles = "".join(f"<tr><td>{role}<td><td><td>" for role in ("Tested by", "Witnessed by"))
    page.drawing("Signatures", f"<table class=signed><tr><th><th>Name<th>Date<th>Signature{roles}</table>")
    page.write(path)


def _conditions(conditions: dict[str, Any]) -> str:
    speed = f", at {conditions['speed_kn']:.1f} kn" if conditions["speed_kn"] else ""
    takes = "priorities and shares of load" if conditions["pms"] == "priorities" else "start orders and kW"
    return (
        f"The load was {conditions['aux_load_kw']:,.0f} kW{speed}, and the PMS took {takes}. "
        f"Setpoints were sent every {conditions['period_s']:g} s, "
        f"and were valid for {conditions['valid_for_s']:g} s."
    )


def _step(number: int, step: dict[str, Any]) -> str:
    rows = "".join(
        f"<tr><td>{escape(check['expected'])}<td>{escape(check['seen'])}"
        f"<td>{_marked('pass' if check['passed'] else 'fail')}"
        for check in step["checks"]
    )
    table = f"<table><tr><th>Expected<th>Seen<th>Result{rows}</table>" if rows else ""
    title = f"{number}. {escape(step['name'])}: {_marked(step['result'])}"
    return f"<section><h3>{title}<br><span>{escape(step['action'])}</span></h3>{table}</section>"


def _marked(result: str) -> str:
    return "<b class=fail>FAIL</b>" if result == "fail" else result
