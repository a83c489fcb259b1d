"""The commands, gathered under `ems`."""

import os
from collections.abc import Callable, Iterable
from functools import wraps
from importlib import import_module
from importlib.metadata import version
from typing import Annotated, Any

import typer

from interfaces.cli.options import PlainHelpCommand, PlainHelpGroup
from interfaces.errors import UsageError

IS_POSIX = os.name == "posix"

COMMANDS = (
    "demo",
    "check",
    "fit",
    "solve",
    "simulate",
    "plan",
    "commission",
    "run",
    "gateway",
    "console",
    "ship",
    "mission",
    "order",
    "history",
    "replay",
    "schemas",
    "study",
    "user",
)
"""In the order of the help. Each has a module of its name, which holds a function of that name."""
GROUPS = {"study", "user"}
"""These have commands of their own, so their modules hold a Typer `app` instead."""
LIVE = {"demo", "commission", "run", "gateway", "console", "ship", "mission", "order"}
"""These talk to a broker, and need POSIX's signals, locks and event loop."""


def app_with(names: Iterable[str] = COMMANDS) -> typer.Typer:
    """The `ems` command. Only the named commands are imported, so one command starts sooner than all."""
    app = typer.Typer(
        cls=PlainHelpGroup, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    app.callback()(_ems)
    for name in names:
        module = import_module(f"interfaces.cli.{name}")
        if name in GROUPS:
            app.add_typer(module.app, name=name)
        else:
            command = getattr(module, name)
            app.command(cls=PlainHelpCommand)(_only_on_posix(command) if name in LIVE else command)
    return app


def _only_on_posix(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def checked(**flags: Any) -> None:
        if not IS_POSIX:
            raise UsageError(f"'ems {command.__name__}' does not run on Windows; use WSL or the container")
        command(**flags)

    return checked


def _print_version(asked: bool) -> None:
    if asked:
        print(version("shipboard-ems"))
        raise typer.Exit


def _ems(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """An energy management system for hybrid ships. Try 'ems demo' first."""
