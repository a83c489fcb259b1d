"""The commands, gathered under `ems`."""

from importlib.metadata import version
from typing import Annotated

import typer

from interfaces.cli import check, console, demo, fit, mission, plan, replay, run, ship, simulate, solve, study

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    demo.demo,
    check.check,
    fit.fit,
    solve.solve,
    simulate.simulate,
    plan.plan,
    run.run,
    console.console,
    ship.ship,
    mission.mission,
    replay.replay,
    check.schemas,
):
    app.command()(command)
app.add_typer(study.app, name="study")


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
