"""The flags that say how to read a log. Every command that takes a log has them from here."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, Literal

from interfaces.cli.options import (
    TABLE,
    DecimalFlag,
    EncodingFlag,
    PowerUnitFlag,
    SheetFlag,
    by_id,
    flag,
)
from interfaces.cli.terminal import print_notes
from interfaces.errors import UsageError
from interfaces.files.documents import bundled
from interfaces.voyages import Log, LogOptions

Command = Callable[..., None]
NO_LOG = Log()


def _column(name: str, text: str, metavar: str = "NAME") -> Any:
    return flag(name, text, metavar, rich_help_panel="The log's columns")


_LOGS = f"A log (CSV, TSV, xlsx or JSON Lines), or one of: {', '.join(bundled('logs'))}. Several are joined."
LOAD_FLAGS: dict[str, Any] = {
    "profile": Annotated[list[Path] | None, flag("profile", _LOGS, "LOG")],
    "load_column": Annotated[
        list[str] | None, _column("load-column", "The load on the bus. Several add up.")
    ],
    "time_column": Annotated[str | None, _column("time-column", "The time.")],
    "encoding": EncodingFlag,
    "sheet": SheetFlag,
    "decimal": DecimalFlag,
    "power_unit": PowerUnitFlag,
    "date_order": Annotated[
        Literal["day-first", "month-first"] | None, flag("date-order", "For 01/02/2025.", **TABLE)
    ],
    "timezone": Annotated[
        str | None, flag("timezone", "Of times without an offset, such as Europe/Oslo.", "ZONE", **TABLE)
    ],
    "time_unit": Annotated[
        Literal["ms", "s", "min", "h", "d"] | None, flag("time-unit", "Of times that are numbers.", **TABLE)
    ],
}
"""For a command that needs only the load."""
VOYAGE_FLAGS = LOAD_FLAGS | {
    "shaft_columns": Annotated[
        list[str] | None, _column("shaft-columns", "For each shaft.", "SHAFT=POWER,SPEED")
    ],
    "speed_column": Annotated[
        str | None, _column("speed-column", "The ship's speed, in place of the shafts.")
    ],
    "operation_column": Annotated[str | None, _column("operation-column", "The mission's operation.")],
    "shore_column": Annotated[str | None, _column("shore-column", "Whether shore power is connected.")],
    "price_column": Annotated[str | None, _column("price-column", "The price of a kWh from the shore.")],
    "renewables_column": Annotated[
        str | None, _column("renewables-column", "The power that the renewables could give.")
    ],
}
"""For a command that sails the log."""
MODE_FLAG = {"mode_column": Annotated[str | None, _column("mode-column", "The mission's mode.")]}
LOGGED_FLAG = {
    "logged": Annotated[
        list[str] | None,
        _column("logged", "The power that a unit really gave. Give it for each unit.", "UNIT=COLUMN"),
    ]
}
FUEL_METER_FLAGS = {
    "fuel_column": Annotated[
        list[str] | None,
        _column("fuel-column", "A fuel meter, as a flow or a running counter. Several add up."),
    ],
    "fuel_unit": Annotated[
        str | None, flag("fuel-unit", "Where the header gives none: kg/h, l/h, kg, l, ...", "UNIT", **TABLE)
    ],
    "density_kg_per_l": Annotated[
        float | None, flag("density-kg-per-l", "For fuel that is metered by volume.", "N", **TABLE)
    ],
}


def takes_a_log(flags: dict[str, Any]) -> Callable[[Command], Command]:
    """Puts these flags in the place of the command's parameter `log`, which is then made from them."""

    def decorated(command: Command) -> Command:
        @wraps(command)
        def with_flags(**given: Any) -> None:
            of_log = {name: given.pop(name) for name in flags}
            command(log=_log_of(of_log), **given)

        parameters = []
        for own in inspect.signature(command).parameters.values():
            if own.name == "log":
                parameters += [own.replace(name=name, annotation=flags[name], default=None) for name in flags]
            else:
                parameters.append(own)
        with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        with_flags.__annotations__ = {one.name: one.annotation for one in parameters}
        return with_flags

    return decorated


def _log_of(flags: dict[str, Any]) -> Log:
    given = {name: value for name, value in flags.items() if value is not None}
    paths = given.pop("profile", [])
    given["logged"] = by_id("logged", given.get("logged"), "dg1=Gen1Power")
    given["shaft_columns"] = _shaft_columns(given.get("shaft_columns"))
    return Log(paths, LogOptions(**given), print_notes)


def _shaft_columns(texts: list[str] | None) -> dict[str, tuple[str, str]]:
    example = "port=PortPower,PortRpm"
    shafts = {}
    for name, columns in by_id("shaft-columns", texts, example).items():
        if columns.count(",") != 1:
            raise UsageError(f"--shaft-columns: expected such as {example}, not '{name}={columns}'")
        power, speed = columns.split(",")
        shafts[name] = power, speed
    return shafts
