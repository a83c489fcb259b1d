"""`ems schemas`: the formats of the files and messages, described for other programs."""

import json
from importlib.metadata import version
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import typer
from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from ems.planning.case import Case
from ems.planning.plan import Plan
from ems.plant.plant import Plant
from ems.signals import (
    BmsTelemetry,
    CrewOrder,
    CrewOrders,
    Mission,
    PcsTelemetry,
    PmsTelemetry,
    Setpoints,
    Status,
)
from ems.signals.mission import Deadline
from interfaces.errors import UsageError
from interfaces.modbus.register_map import RegisterMap
from interfaces.mqtt import topics
from interfaces.mqtt.signal_map import SignalMap
from simulators.faults import Fault
from simulators.scenario import Scenario
from simulators.studies.concepts.case import ConceptStudy
from simulators.studies.reserve.case import ReserveStudy
from simulators.studies.retrofit.case import RetrofitStudy
from simulators.studies.survivability.case import SurvivabilityStudy

FILES: dict[str, type[BaseModel]] = {
    "plant": Plant,
    "scenario": Scenario,
    "case": Case,
    "signal-map": SignalMap,
    "register-map": RegisterMap,
    "study-concepts": ConceptStudy,
    "study-reserve": ReserveStudy,
    "study-retrofit": RetrofitStudy,
    "study-survivability": SurvivabilityStudy,
}


class Message(NamedTuple):
    topic: str
    model: type[BaseModel]
    action: Literal["send", "receive"]
    """What the daemon does with it."""
    retained: bool = False
    when_empty: str = ""
    """What a payload of no bytes means, if one is ever sent."""


MESSAGES = {
    "pms": Message(topics.PMS, PmsTelemetry, "receive"),
    "pcs": Message(topics.PCS, PcsTelemetry, "receive"),
    "bms": Message(topics.BMS, BmsTelemetry, "receive"),
    "selector": Message(topics.SELECTOR, topics.Selector, "receive"),
    "mission": Message(topics.MISSION, Mission, "receive", retained=True),
    "orders": Message(topics.ORDERS, CrewOrders, "receive", retained=True, when_empty="There are no orders."),
    "setpoints": Message(topics.SETPOINTS, Setpoints, "send"),
    "status": Message(topics.STATUS, Status, "send", retained=True),
    "plan": Message(topics.PLAN, Plan, "send", retained=True, when_empty="There is no plan."),
    "presence": Message(topics.PRESENCE, topics.Presence, "send"),
    "advice": Message(topics.ADVISING.setpoints, topics.Advice, "send"),
    "gateway": Message(topics.GATEWAY, topics.GatewayStatus, "receive", retained=True),
}

EXCLUSIVE_KEYS: dict[type[BaseModel], tuple[str, ...]] = {
    Mission: ("mode", "weights"),
    Deadline: ("at", "in_s"),
    CrewOrder: ("bar", "min_soc", "soc_target"),
    Fault: ("unit", "bus", "tie"),
}
"""No two of them may be given."""
ONE_IS_NEEDED = (Deadline, CrewOrder, Fault)


class _Draft7(GenerateJsonSchema):
    """AsyncAPI and most editors go by draft 7, which writes a pair as a list of `items`."""

    def tuple_schema(self, schema: Any) -> dict[str, Any]:
        made = super().tuple_schema(schema)
        return {"items" if key == "prefixItems" else key: value for key, value in made.items()}

    def model_schema(self, schema: Any) -> dict[str, Any]:
        made = super().model_schema(schema)
        for model, keys in EXCLUSIVE_KEYS.items():
            if issubclass(schema["cls"], model):
                refused = [_all_given(pair) for pair in combinations(keys, 2)]
                if model in ONE_IS_NEEDED:
                    refused.append({"properties": {key: {"type": "null"} for key in keys}})
                made["not"] = {"anyOf": refused}
        return made


def _all_given(keys: tuple[str, ...]) -> dict[str, Any]:
    return {"required": list(keys), "properties": {key: {"not": {"type": "null"}} for key in keys}}


def schemas(folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="It is made if need be.")]) -> None:
    """Write JSON Schema for each file and message, and an AsyncAPI document."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, document in documents().items():
            (folder / name).write_text(json.dumps(document, indent=2) + "\n", encoding="utf-8")
            print(folder / name)
    except OSError as error:
        raise UsageError(f"{folder}: cannot be written: {error.strerror}") from None


def documents() -> dict[str, Any]:
    models = FILES | {name: message.model for name, message in MESSAGES.items()}
    made = {f"{name}.schema.json": _schema(model) for name, model in models.items()}
    for name, message in MESSAGES.items():
        if message.when_empty:
            note = f" The payload may instead have no bytes, which is not JSON: {message.when_empty.lower()}"
            made[f"{name}.schema.json"]["description"] += note
    return made | {"asyncapi.json": _asyncapi()}


def _schema(model: type[BaseModel]) -> dict[str, Any]:
    schema = model.model_json_schema(ref_template="#/definitions/{model}", schema_generator=_Draft7)
    definitions = schema.pop("$defs", {})
    return {"$schema": "http://json-schema.org/draft-07/schema#", **schema, "definitions": definitions}


def _asyncapi() -> dict[str, Any]:
    _, shared = models_json_schema(
        [(message.model, "validation") for message in MESSAGES.values()],
        ref_template="#/components/schemas/{model}",
        schema_generator=_Draft7,
    )
    channels: dict[str, Any] = {}
    operations = {}
    for name, (topic, model, action, retained, when_empty) in MESSAGES.items():
        channels[name] = {
            "address": "{prefix}/" + topic,
            "parameters": {"prefix": {"default": "ship"}},
            "messages": {name: {"payload": {"$ref": f"#/components/schemas/{model.__name__}"}}},
        }
        if when_empty:
            channels[name]["messages"][f"no_{name}"] = {
                "summary": when_empty,
                "contentType": "text/plain",
                "payload": {"type": "string", "maxLength": 0},
            }
        bindings = {"mqtt": {"qos": int(retained or name == "presence"), "retain": retained}}
        operations[f"{action}_{name}"] = {
            "action": action,
            "channel": {"$ref": f"#/channels/{name}"},
            "bindings": bindings,
        }
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "shipboard-ems", "version": version("shipboard-ems")},
        "defaultContentType": "application/json",
        "servers": {"broker": {"host": "127.0.0.1:1883", "protocol": "mqtt", "protocolVersion": "3.1.1"}},
        "channels": channels,
        "operations": operations,
        "components": {"schemas": shared["$defs"]},
    }
