"""The demo's live view of the plant."""

from rich.console import Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from ems.plant.components.unit import Unit
from ems.plant.plant import Plant
from ems.signals import Setpoints, Snapshot, UnitReading
from interfaces.cli.tables import objective_rows, table, unit_state
from interfaces.hil.demo import Observer
from interfaces.mqtt.topics import SimulatorState
from interfaces.units import power_orders, run_orders
from interfaces.wording import mission_name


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
