"""`ems replay`."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from ems.schema import InputError
from ems.signals import Mission
from interfaces.cli.options import JsonFlag
from interfaces.cli.tables import table
from interfaces.cli.terminal import err, get_ready, out
from interfaces.files.documents import read_mission, read_plant
from interfaces.files.journal import code, read_journal
from interfaces.mistakes import Mistake, causes
from simulators.replay import Replayed
from simulators.replay import replay as run_again

MOST_LISTED, MOST_SHOWN = 1000, 10
_TOTALS = {
    "fuel_kg": "Fuel, kg",
    "equivalent_fuel_kg": "Equivalent fuel, kg",
    "lcc": "Life-cycle cost",
    "shed_kwh": "Shed, kWh",
}


@dataclass
class _Summary:
    cycles: int = 0
    different: int = 0
    unexpected: int = 0
    """Of those, the ones that began from the very state."""
    fallbacks: int = 0
    plans: int = 0
    recorded: dict[str, float] = field(default_factory=lambda: dict.fromkeys(_TOTALS, 0.0))
    replayed: dict[str, float] = field(default_factory=lambda: dict.fromkeys(_TOTALS, 0.0))
    stretches: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add_up(self, cycles: Iterable[Replayed]) -> None:
        differing = False
        for cycle, setpoints, period_s, exact, differences in cycles:
            self.cycles += 1
            self.different += bool(differences)
            self.unexpected += exact and bool(differences)
            self.fallbacks += cycle.setpoints.fallback is not None
            self.plans += cycle.plan is not None
            for totals, one in ((self.recorded, cycle.setpoints), (self.replayed, setpoints)):
                rates = one.objectives
                per_s = (
                    rates.fuel_g_per_s / 1000,
                    rates.equivalent_fuel_g_per_s / 1000,
                    rates.lcc_per_h / 3600,
                    one.shed_kw / 3600,
                )
                for name, rate in zip(_TOTALS, per_s, strict=True):
                    totals[name] += rate * period_s
            if differences and differing:
                self.stretches[-1]["cycles"] += 1
            elif differing := bool(differences) and len(self.stretches) < MOST_LISTED:
                time = f"{cycle.time:%Y-%m-%dT%H:%M:%SZ}"
                self.stretches.append(
                    {"time": time, "seq": cycle.setpoints.seq, "cycles": 1, "differences": differences}
                )


def replay(
    journal: Annotated[
        list[Path], typer.Argument(metavar="JOURNAL...", help="A state directory, or journal files in order.")
    ],
    plant: Annotated[
        str | None, typer.Option(metavar="PLANT", help="In place of the recorded plant.")
    ] = None,
    mode: Annotated[
        str | None, typer.Option("--mode", metavar="MODE", help="In place of the recorded weights.")
    ] = None,
    mission: Annotated[
        Path | None, typer.Option(metavar="FILE", help="In place of the whole recorded mission.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a daemon's journal again, or see where another plant or mission would differ."""
    ship, summary = read_plant(plant) if plant else None, _Summary()
    changes = dict(read_mission(mission)) if mission else {}
    changes |= {"mode": Mission(mode=mode).mode, "weights": None} if mode else {}
    get_ready()
    try:
        with err.status("Replaying"):
            summary.add_up(run_again(read_journal(journal, summary.notes.append), code(), ship, changes))
    except (InputError, ValidationError) as error:
        raise Mistake(f"the journal does not fit that plant or mission: {causes(error)[0]}") from None
    if not summary.cycles:
        raise Mistake(f"{journal[0]}: holds no whole cycle")
    if summary.different > summary.unexpected and not (ship or changes):
        summary.notes.append(
            "another release wrote this journal, so it is replayed from the controller's memory"
        )
    if as_json:
        print(json.dumps(vars(summary)))
    else:
        _show(summary)
    if summary.unexpected:
        raise typer.Exit(1)


def _show(summary: _Summary) -> None:
    for note in summary.notes:
        err.print(note, soft_wrap=True)
    verdict = f"{summary.different:,} differ" if summary.different else "every decision is the same"
    out.print(
        f"{summary.cycles:,} cycles, {summary.fallbacks:,} fallbacks, {summary.plans:,} plans: {verdict}",
        style="bold",
    )
    if not summary.different:
        return
    totals = table("", "Recorded", "Replayed", numbers=("Recorded", "Replayed"))
    for name, label in _TOTALS.items():
        totals.add_row(label, f"{summary.recorded[name]:,.2f}", f"{summary.replayed[name]:,.2f}")
    stretches = table("From", "Cycles", "At first, recorded -> replayed", numbers=("Cycles",))
    for one in summary.stretches[:MOST_SHOWN]:
        stretches.add_row(one["time"], f"{one['cycles']:,}", ", ".join(one["differences"]))
    out.print("", totals, "", stretches)
    if len(summary.stretches) > MOST_SHOWN:
        out.print("\n--json lists more.")
