"""The flags that several commands share. Each flag can also be set as an `EMS_*` variable."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer.core import TyperCommand, TyperGroup

from ems.plant.weights import MODES
from interfaces.errors import UsageError
from interfaces.files.documents import bundled
from interfaces.reports.page import plotly

DEFAULT_BROKER = "mqtt://127.0.0.1:1883"
TABLE: dict[str, Any] = {"rich_help_panel": "Where the table does not show it"}
_LOGIN: dict[str, Any] = {"rich_help_panel": "Login and TLS"}


def flag(name: str, text: str, metavar: str | None = None, **more: Any) -> Any:
    variable = "EMS_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", help=text, metavar=metavar, envvar=variable, show_envvar=False, **more)


def positive(name: str, text: str) -> Any:
    def check(value: float | None) -> float | None:
        if value is not None and not (1e-3 <= value <= 1e9 and math.isfinite(value)):
            raise UsageError(f"--{name}: expected a number of at least 0.001, not {value:g}")
        return value

    return flag(name, text, "N", callback=check)


PlantFlag = Annotated[
    str, flag("plant", f"A plant file, or one of: {', '.join(bundled('plants'))}.", "PLANT")
]
ScenarioFlag = Annotated[
    str | None,
    flag("scenario", f"A scenario file, or one of: {', '.join(bundled('scenarios'))}.", "SCENARIO"),
]
BrokerFlag = Annotated[str, flag("broker", "The MQTT broker.", "URL")]
UsernameFlag = Annotated[str | None, flag("username", "To log in to the broker.", "NAME", **_LOGIN)]
PasswordFlag = Annotated[
    Path | None, flag("password-file", "Holds the password. Or set EMS_PASSWORD.", "FILE", **_LOGIN)
]
CaFlag = Annotated[
    Path | None,
    flag("ca-file", "For mqtts://: the authority to trust. Default: the system's.", "FILE", **_LOGIN),
]
CertFlag = Annotated[Path | None, flag("cert-file", "This client's certificate.", "FILE", **_LOGIN)]
KeyFlag = Annotated[Path | None, flag("key-file", "Its private key.", "FILE", **_LOGIN)]
PrefixFlag = Annotated[str, flag("prefix", "What every topic begins with.", "TEXT")]
SignalMapFlag = Annotated[
    Path | None, flag("signal-map", "The ship's own topics, for telemetry and setpoints.", "FILE")
]
RegisterMapFlag = Annotated[
    Path | None, flag("register-map", "The Modbus devices and their registers.", "FILE")
]
MetricsFlag = Annotated[
    str | None, flag("metrics", "Serve /metrics, /healthz and /readyz here.", "HOST:PORT")
]
TimeScaleFlag = Annotated[
    float, positive("time-scale", "Run the clock this much faster. Give every process the same.")
]
ModeFlag = Annotated[str | None, flag("mode", f"{', '.join(MODES)}, or one of the plant file's.", "MODE")]
OperationFlag = Annotated[str | None, flag("operation", "One of the plant file's, or '' for none.", "NAME")]
EncodingFlag = Annotated[
    str | None, flag("encoding", "Such as cp1251. Default: UTF-8, UTF-16 or Windows-1252.", "NAME", **TABLE)
]
SheetFlag = Annotated[str | None, flag("sheet", "Of a workbook with several.", "NAME", **TABLE)]
DecimalFlag = Annotated[Literal["point", "comma"] | None, flag("decimal", "The decimal mark.", **TABLE)]
PowerUnitFlag = Annotated[
    Literal["W", "kW", "MW"] | None, flag("power-unit", "Where the header gives none. Default: kW.", **TABLE)
]
JsonFlag = Annotated[bool, flag("json", "Print JSON, and nothing else, on standard output.")]
ReportFlag = Annotated[Path | None, flag("report", "Draw it, as one self-contained page.", "OUT.html")]


def check_output(name: str, path: Path | None, *inputs: str | Path | None, has_charts: bool = True) -> None:
    """Refuse, before any work is done, to write where that cannot be done or would destroy an input."""
    if path is None:
        return
    if path.exists() and any(one and Path(one).exists() and path.samefile(one) for one in inputs):
        raise UsageError(f"--{name}: {path} is an input, and would be overwritten; name another file")
    if path.is_dir():
        raise UsageError(f"{path}: cannot be written: it is a folder")
    if not path.parent.is_dir():
        raise UsageError(f"{path}: cannot be written: no such folder")
    if name == "report":
        if path.suffix.lower() not in (".html", ".htm"):
            raise UsageError(f"--report: it is a web page, so end its name in .html, not '{path.name}'")
        if has_charts:
            plotly()


def by_id(name: str, texts: list[str] | None, example: str) -> dict[str, str]:
    """The values of a flag that is given as ID=VALUE, once for each id."""
    found: dict[str, str] = {}
    for text in texts or ():
        key, _, value = (part.strip() for part in text.partition("="))
        if not (key and value):
            raise UsageError(f"--{name}: expected such as {example}, not '{text}'")
        if key in found:
            raise UsageError(f"--{name}: '{key}' is given twice; give it once")
        found[key] = value
    return found


# Commands whose help shows no type beside a switch, as that takes no value.


def _without_types(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class PlainHelpCommand(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class PlainHelpGroup(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))
