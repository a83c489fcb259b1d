"""`ems demo`."""

import asyncio
import json
import logging
from typing import Annotated

from rich.live import Live

from ems.plant.plant import Plant
from interfaces.cli.demo_view import LiveView, clock_time
from interfaces.cli.options import JsonFlag, PlantFlag, ScenarioFlag, TimeScaleFlag, flag, positive
from interfaces.cli.tables import print_caveats, totals_table
from interfaces.cli.terminal import err, load_kernel, out
from interfaces.errors import UsageError
from interfaces.files.documents import read_plant, read_scenario, usual_scenario
from interfaces.hil.demo import DemoSettings, Observer, run
from interfaces.hil.processes import ProcessFailed
from interfaces.mqtt.embedded import broker_class
from interfaces.mqtt.topics import SimulatorState
from interfaces.runtime.addresses import optional_address
from interfaces.runtime.clock import stop_on_signals
from interfaces.wording import CONTROLLERS
from simulators.closed_loop import totals
from simulators.comparison import Comparison
from simulators.scenario import Scenario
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
