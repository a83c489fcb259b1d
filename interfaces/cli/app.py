"""The commands, gathered under `ems`."""

import os
from collections.abc import Callable
from functools import wraps
from importlib.metadata import version
from typing import Annotated, Any

import typer

from interfaces.cli import (
    check,
    commission,
    console,
    demo,
    fit,
    gateway,
    history,
    mission,
    order,
    plan,
    replay,
    run,
    schemas,
    ship,
    simulate,
    solve,
    study,
    user,
)
from interfaces.cli.options import PlainHelpCommand, PlainHelpGroup
from interfaces.errors import UsageError

IS_POSIX = os.name == "posix"


def _live(command: Callable[..., None]) -> Callable[..., None]:
    """A command that talks to a broker. It needs POSIX's signals, locks and event loop."""

    @wraps(command)
    def checked(**flags: Any) -> None:
        if not IS_POSIX:
            raise UsageError(f"'ems {command.__name__}' does not run on Windows; use WSL or the container")
        command(**flags)

    return checked


app = typer.Typer(
    cls=PlainHelpGroup, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
for command in (
    _live(demo.demo),
    check.check,
    fit.fit,
    solve.solve,
    simulate.simulate,
    plan.plan,
    _live(commission.commission),
    _live(run.run),
    _live(gateway.gateway),
    _live(console.console),
    _live(ship.ship),
    _live(mission.mission),
    _live(order.order),
    history.history,
    replay.replay,
    schemas.schemas,
):
    app.command(cls=PlainHelpCommand)(command)
app.add_typer(study.app, name="study")
app.add_typer(user.app, name="user")


def _print_version(asked: bool) -> None:
    if asked:
        print(version("shipboard-ems"))
        raise typer.Exit


@app.callback()
def _ems(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """An energy management system for hybrid ships. Try 'ems demo' first."""
