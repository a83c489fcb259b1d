"""`ems demo`, and its live view of the plant."""

import asyncio
import json
import logging
from typing import Annotated

from rich.console import Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from ems.plant.components.unit import Unit
from ems.plant.plant import Plant
from ems.signals import Setpoints, Snapshot, UnitReading
from interfaces.cli.options import JsonFlag, PlantFlag, ScenarioFlag, TimeScaleFlag, flag, positive
from interfaces.cli.tables import objective_rows, print_caveats, table, totals_table, unit_state
from interfaces.cli.terminal import err, load_kernel, out
from interfaces.errors import UsageError
from interfaces.files.documents import read_plant, read_scenario, usual_scenario
from interfaces.hil.demo import DemoSettings, Observer, run
from interfaces.hil.processes import ProcessFailed
from interfaces.mqtt.embedded import broker_class
from interfaces.mqtt.topics import SimulatorState
from interfaces.runtime.addresses import optional_address
from interfaces.runtime.clock import stop_on_signals
from interfaces.units import power_orders, run_orders
from interfaces.wording import CONTROLLERS, mission_name
from simulators.closed_loop import totals
from simulators.comparison import Comparison
from simulators.scenario import Scenario
from simulators.ship.ledger import Ledger
from simulators.voyage import ScenarioVoyage

# The live view


class LiveView:
    def __init__(self, plant: Plant, observer: Observer, live: Live) -> None:
        self._plant = plant
        self._observer = observer
        self._live = live
        self._last_printed: object = None

    def show(self) -> None:
        observer = self._observer
        setpoints = observer.setpoints.message
        state = observer.ship.message
        pms = observer.pms.message
        if setpoints is None or state is None or pms is None:
            self._live.update(
                Text("Starting the broker, the daemon, the console and the ship..."), refresh=True
            )
            return
        if self._last_printed is None:
            self._print_addresses()
        self._print_change(setpoints, state)
        snapshot = Snapshot(pms=pms, pcs=observer.pcs.message, bms=observer.bms.message)
        view = Group(
            "",
            _heading(snapshot, setpoints, state),
            _units(self._plant, snapshot, setpoints),
            _objectives(self._plant, setpoints),
            Text(setpoints.explanation, no_wrap=True, overflow="ellipsis"),
        )
        self._live.update(view, refresh=True)

    def _print_addresses(self) -> None:
        observer = self._observer
        self._live.console.print(
            f"Console {observer.console_url}\nBroker {observer.broker_url}, metrics {observer.metrics_url}\n"
            "Ctrl-C ends the demo. Once you change anything in the console, it stays until then.",
            soft_wrap=True,
        )

    def _print_change(self, setpoints: Setpoints, state: SimulatorState) -> None:
        """A line above the view for each change, which also serves where there is no terminal."""
        mission = mission_name(setpoints.mission)
        outline = (mission, run_orders(self._plant, setpoints))
        if outline != self._last_printed:
            self._last_printed = outline
            change = setpoints.explanation.partition(";")[0]
            line = f"{clock_time(state.elapsed_s)}  {state.leg:<16} {mission:<9} {change}"
            self._live.console.print(line, soft_wrap=True)


def _heading(snapshot: Snapshot, setpoints: Setpoints, state: SimulatorState) -> RenderableType:
    parts = [clock_time(state.elapsed_s), state.leg]
    if snapshot.pcs and snapshot.pcs.speed_kn is not None:
        parts.append(f"{snapshot.pcs.speed_kn:.1f} kn")
    parts.append(f"load {snapshot.pms.aux_load_kw:,.0f} kW")
    parts.append(f"mission {mission_name(setpoints.mission)}" if state.under_ems else "PMS in command")
    return Text("   ".join(parts), style="bold")


def _units(plant: Plant, snapshot: Snapshot, setpoints: Setpoints) -> RenderableType:
    made = table("Unit", "State", "", "kW", "Setpoint", " ", numbers=("kW", "Setpoint", " "))
    made.columns[1].min_width = 11
    runs = run_orders(plant, setpoints)
    ordered_kw = power_orders(plant, setpoints)
    for unit, able, reading in zip(plant.units, plant.capabilities, snapshot.readings(plant), strict=True):
        kw = reading.power_kw or 0.0
        state = _state(plant, unit, reading, runs.get(unit.id, False))
        colour = "cyan" if kw < 0 else "green"
        bar = ProgressBar(able.rated_kw or 1, abs(kw), width=18, complete_style=colour, finished_style=colour)
        made.add_row(
            unit.id, state, bar, f"{kw:6,.0f}", f"{ordered_kw[unit.id]:,.0f}", f"{_detail(reading):>8}"
        )
    return made


def _state(plant: Plant, unit: Unit, reading: UnitReading, ordered_to_run: bool) -> str:
    if not reading.available:
        return "unavailable"
    if ordered_to_run and not reading.running:
        return "starting"
    return unit_state(plant, unit, bool(reading.running), reading.power_kw or 0.0)


def _detail(reading: UnitReading) -> str:
    if hasattr(reading, "soc"):
        return f"SoC {reading.soc:.0%}"
    if reading.speed_rpm:
        return f"{reading.speed_rpm:.0f} rpm"
    return ""


def _objectives(plant: Plant, setpoints: Setpoints) -> RenderableType:
    parts = [f"{row.label} {row.ems} ({row.baseline}) {row.unit}" for row in objective_rows(plant, setpoints)]
    return Text(f"\nAgainst (baseline): {', '.join(parts)}")


def clock_time(seconds: float) -> str:
    return f"{int(seconds // 3600)}:{int(seconds // 60 % 60):02}:{int(seconds % 60):02}"


# The command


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
    ship = read_plant(plant)
    name = scenario or usual_scenario(plant)
    if name is None:
        raise UsageError(f"--scenario: give one for {plant} to sail, such as docs/examples/crossing.yaml")
    legs = read_scenario(name, ship)
    settings = DemoSettings(
        plant=plant,
        scenario=name,
        scenario_s=legs.duration_s,
        time_scale=time_scale,
        duration_s=duration_s,
        metrics=optional_address("metrics", metrics),
        listen=optional_address("listen", listen),
    )
    broker_class()  # a missing extra is reported before any compiling
    load_kernel()  # so that the daemon finds it in the cache
    state = asyncio.run(_watch(ship, settings, as_json))
    if state and state.elapsed_s:
        _summarise(ship, _ledgers(ship, legs, settings.period_s, state), as_json)


async def _watch(plant: Plant, settings: DemoSettings, as_json: bool) -> SimulatorState | None:
    """Run the demo under its live view. Returns the ship's last state."""
    logging.getLogger("ems").setLevel(logging.ERROR)  # on a busy machine the view may skip messages
    observer = Observer()
    with Live(console=err if as_json else out, auto_refresh=False, transient=True) as live:
        try:
            await run(settings, observer, LiveView(plant, observer, live).show, stop_on_signals())
        except ProcessFailed as failure:
            raise SystemExit(f"error: {failure}") from None
    return observer.ship.message


def _ledgers(plant: Plant, scenario: Scenario, step_s: float, state: SimulatorState) -> dict[str, Ledger]:
    ledgers = {"ems": state.totals}
    if not state.helm_was_used:  # or the voyage is no longer the scenario's
        ledgers["rule"] = totals(plant, ScenarioVoyage(scenario, step_s, until_s=state.elapsed_s), "rule")
    return ledgers


def _summarise(plant: Plant, ledgers: dict[str, Ledger], as_json: bool) -> None:
    if as_json:
        print(json.dumps({name: ledger.as_dict() for name, ledger in ledgers.items()}))
        return
    out.print(f"\nAfter {clock_time(ledgers['ems'].duration_s)} of ship's time\n", style="bold")
    out.print(totals_table(plant, {CONTROLLERS[name]: ledger for name, ledger in ledgers.items()}))
    if "rule" in ledgers:
        out.print("\nThe rule-based PMS sails the same voyage, and takes no notice of the mission.")
        print_caveats(
            Comparison(ledgers["ems"], ledgers["rule"]).caveats(CONTROLLERS["ems"], CONTROLLERS["rule"])
        )
    out.print("The bundled ships are notional.")
