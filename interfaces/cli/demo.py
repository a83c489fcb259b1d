"""`ems demo`, and its live view of the plant."""

import asyncio
import json
import logging
from typing import Annotated

from rich.console import Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from ems.plant.plant import KINDS, Plant
from ems.signals import Setpoints, Snapshot
from interfaces.cli.options import JsonFlag, PlantFlag, ScenarioFlag, TimeScaleFlag, flag, positive
from interfaces.cli.tables import print_caveats, table, totals_table
from interfaces.cli.terminal import err, get_ready, out
from interfaces.daemon.endpoints import parse_address
from interfaces.errors import UsageError
from interfaces.files.documents import read_plant, read_scenario, usual_scenario
from interfaces.hil import demo as system
from interfaces.mqtt.embedded import broker_class
from interfaces.mqtt.topics import SimulatorState
from interfaces.runtime.clock import stop_on_signals
from interfaces.wording import CONTROLLERS, doing
from simulators.closed_loop import totals
from simulators.comparison import Comparison
from simulators.ship.ledger import Ledger
from simulators.voyage import ScenarioVoyage


def demo(
    plant: PlantFlag = "frigate",
    scenario: ScenarioFlag = None,
    duration_s: Annotated[
        float | None,
        positive("duration-s", "Stop after this much real time. Default: when the scenario ends."),
    ] = None,
    time_scale: TimeScaleFlag = 75.0,
    metrics: Annotated[
        str | None, flag("metrics", "Where the daemon serves its metrics. Default: a free port.", "HOST:PORT")
    ] = None,
    listen: Annotated[
        str | None, flag("listen", "Where to serve the console. Default: a free port.", "HOST:PORT")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Watch the daemon steer a simulated ship over MQTT, in a browser too. Needs nothing else running."""
    ship, name = read_plant(plant), scenario or usual_scenario(plant)
    if name is None:
        raise UsageError(f"--scenario: give one for {plant} to sail, such as docs/examples/crossing.yaml")
    legs = read_scenario(name, ship)
    addresses = [
        parse_address(key, text) if text else None for key, text in (("metrics", metrics), ("listen", listen))
    ]
    broker_class()
    get_ready()
    logging.getLogger("ems").setLevel(logging.ERROR)  # on a busy machine the view may skip messages
    plan, watch = (
        system.Plan(plant, name, legs.duration_s, time_scale, duration_s, *addresses),
        system.Watch(),
    )
    with Live(console=err if as_json else out, auto_refresh=False, transient=True) as live:
        view = _View(ship, watch, live)

        async def run() -> None:
            await system.run(plan, watch, view.show, stop_on_signals())

        try:
            asyncio.run(run())
        except system.DemoFailed as failure:
            raise SystemExit(f"error: {failure}") from None
    if (state := watch.ship.message) and state.elapsed_s:
        ledgers = {"ems": state.totals}
        if not state.helm_was_used:  # or the voyage is no longer the scenario's
            ledgers["rule"] = totals(
                ship, ScenarioVoyage(legs, plan.period_s, until_s=state.elapsed_s), "rule"
            )
        _summarise(ledgers, as_json)


def _summarise(ledgers: dict[str, Ledger], as_json: bool) -> None:
    if as_json:
        print(json.dumps({name: ledger.as_dict() for name, ledger in ledgers.items()}))
        return
    out.print(f"\nAfter {_clock_time(ledgers['ems'].duration_s)} of ship's time\n", style="bold")
    out.print(totals_table({CONTROLLERS[name]: ledger for name, ledger in ledgers.items()}))
    if "rule" in ledgers:
        out.print("\nThe rule-based PMS sails the same voyage, and takes no notice of the mission.")
        print_caveats(
            Comparison(ledgers["ems"], ledgers["rule"]).caveats(CONTROLLERS["ems"], CONTROLLERS["rule"])
        )
    out.print("The bundled ships are notional.")


class _View:
    def __init__(self, plant: Plant, watch: system.Watch, live: Live) -> None:
        self._plant, self._watch, self._live = plant, watch, live
        self._told: object = None

    def show(self) -> None:
        watch = self._watch
        setpoints, state, pms = watch.setpoints.message, watch.ship.message, watch.pms.message
        if setpoints is None or state is None or pms is None:
            self._live.update(
                Text("Starting the broker, the daemon, the console and the ship..."), refresh=True
            )
            return
        self._tell(setpoints, state)
        snapshot = Snapshot(pms=pms, pcs=watch.pcs.message, bms=watch.bms.message)
        parts = (
            self._heading(snapshot, setpoints, state),
            self._units(snapshot, setpoints),
            _costs(setpoints),
        )
        self._live.update(
            Group("", *parts, Text(setpoints.explanation, no_wrap=True, overflow="ellipsis")), refresh=True
        )

    def _tell(self, setpoints: Setpoints, state: SimulatorState) -> None:
        """A line above the view for each change, which also serves where there is no terminal."""
        if self._told is None:
            self._live.console.print(
                f"Console {self._watch.console}\nBroker {self._watch.broker}, metrics {self._watch.metrics}\n"
                "Ctrl-C ends the demo. Once you change anything in the console, it stays until then.",
                soft_wrap=True,
            )
        news = setpoints.mission.label, setpoints.runs(self._plant)
        if news != self._told:
            self._told = news
            change = setpoints.explanation.partition(";")[0]
            line = f"{_clock_time(state.elapsed_s)}  {state.leg:<16} {news[0]:<9} {change}"
            self._live.console.print(line, soft_wrap=True)

    def _heading(self, snapshot: Snapshot, setpoints: Setpoints, state: SimulatorState) -> RenderableType:
        speed = (
            f"   {snapshot.pcs.speed_kn:.1f} kn" if snapshot.pcs and snapshot.pcs.speed_kn is not None else ""
        )
        command = f"mission {setpoints.mission.label}" if state.under_ems else "PMS in command"
        load = f"load {snapshot.pms.aux_load_kw:,.0f} kW"
        return Text(f"{_clock_time(state.elapsed_s)}   {state.leg}{speed}   {load}   {command}", style="bold")

    def _units(self, snapshot: Snapshot, setpoints: Setpoints) -> RenderableType:
        made = table("Unit", "State", "", "kW", "Setpoint", " ", numbers=("kW", "Setpoint", " "))
        made.columns[1].min_width = 11
        readings = dict(zip(self._plant.index, snapshot.readings(self._plant), strict=True))
        for group in KINDS:
            for unit in getattr(self._plant, group):
                reading, order = readings[unit.id], getattr(setpoints, group)[unit.id]
                kw = reading.power_kw or 0.0
                able = self._plant.capabilities[self._plant.index[unit.id]]
                state = doing(able, bool(reading.running), kw) if reading.available else "unavailable"
                state = "starting" if state == "off" and order.run else state
                rating = (
                    getattr(unit, "rated_kw", 0)
                    or getattr(unit, "max_discharge_kw", 0)
                    or getattr(unit, "max_kw", 1)
                )
                colour = "cyan" if kw < 0 else "green"
                bar = ProgressBar(rating, abs(kw), width=18, complete_style=colour, finished_style=colour)
                detail = (
                    f"SoC {reading.soc:.0%}"
                    if hasattr(reading, "soc")
                    else f"{reading.speed_rpm:.0f} rpm"
                    if reading.speed_rpm
                    else ""
                )
                made.add_row(unit.id, state, bar, f"{kw:6,.0f}", f"{order.power_kw:,.0f}", f"{detail:>8}")
        return made


def _costs(setpoints: Setpoints) -> RenderableType:
    now, baseline = setpoints.objectives, setpoints.baseline
    return Text(
        f"\nAgainst (baseline): fuel {now.fuel_g_per_s:.0f} ({baseline.fuel_g_per_s:.0f}) g/s, "
        f"noise {now.noise_db:.0f} ({baseline.noise_db:.0f}) dB, IR {now.ir:.1f} ({baseline.ir:.1f})",
        no_wrap=True,
    )


def _clock_time(seconds: float) -> str:
    return f"{int(seconds // 3600)}:{int(seconds // 60 % 60):02}:{int(seconds % 60):02}"
