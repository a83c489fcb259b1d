"""Running a journal again: as it was, or with another plant or mission."""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ems.control.advisory import as_if_followed
from ems.control.controller import Controller
from ems.control.fallback import Fallback
from ems.journal.records import Cycle, Opening, Record, run_cycle
from ems.plant.components.prime_mover import MAPPED_OBJECTIVES
from ems.plant.plant import GROUPS, Plant
from ems.signals import Setpoints, Snapshot

SAME_KW = 0.01
MOST_LISTED = 1000
TOTALS = ("fuel_kg", "equivalent_fuel_kg", "lcc", "shed_kwh", *(one.mean_key for one in MAPPED_OBJECTIVES))


class Replayed(NamedTuple):
    cycle: Cycle
    setpoints: Setpoints
    plants: tuple[Plant, Plant]
    """The recorded one, and the one replayed."""
    period_s: float
    exact: bool
    """Whether it began from the very state, and so must come out the same."""
    differences: list[str]


@dataclass
class Summary:
    cycles: int = 0
    duration_s: float = 0.0
    different: int = 0
    unexpected: int = 0
    """Of those, the ones that began from the very state."""
    fallbacks: int = 0
    plans: int = 0
    recorded: dict[str, float] = field(default_factory=lambda: dict.fromkeys(TOTALS, 0.0))
    replayed: dict[str, float] = field(default_factory=lambda: dict.fromkeys(TOTALS, 0.0))
    stretches: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add_up(self, cycles: Iterable[Replayed]) -> None:
        differing = False
        for cycle, setpoints, _, period_s, exact, differences in cycles:
            self.cycles += 1
            self.duration_s += period_s
            self.different += bool(differences)
            self.unexpected += exact and bool(differences)
            self.fallbacks += cycle.setpoints.fallback is not None
            self.plans += cycle.plan is not None
            self._enter(self.recorded, cycle.setpoints, period_s)
            self._enter(self.replayed, setpoints, period_s)
            if differences and differing:
                self.stretches[-1]["cycles"] += 1
            elif differing := bool(differences) and len(self.stretches) < MOST_LISTED:
                time = f"{cycle.time:%Y-%m-%dT%H:%M:%SZ}"
                self.stretches.append(
                    {"time": time, "seq": cycle.setpoints.seq, "cycles": 1, "differences": differences}
                )

    def _enter(self, totals: dict[str, float], setpoints: Setpoints, period_s: float) -> None:
        rates = setpoints.objectives
        totals["fuel_kg"] += rates.fuel_g_per_s / 1000 * period_s
        totals["equivalent_fuel_kg"] += rates.equivalent_fuel_g_per_s / 1000 * period_s
        totals["lcc"] += rates.lcc_per_h / 3600 * period_s
        totals["shed_kwh"] += setpoints.shed_kw / 3600 * period_s
        for objective in MAPPED_OBJECTIVES:
            totals[objective.mean_key] = objective.mean_with(
                totals[objective.mean_key], getattr(rates, objective.key), period_s / self.duration_s
            )


def replay(
    records: Iterable[Record], code: str, plant: Plant | None = None, mission: dict[str, Any] | None = None
) -> Iterator[Replayed]:
    """`mission` holds the keys to replace in each recorded one.

    With another plant or mission, the ship is taken to follow the new setpoints: what its units were measured
    to do is left out. Loads, faults and states of charge stay as they were recorded.
    """
    what_if = bool(plant or mission)
    opening = None
    for record in records:
        if isinstance(record, Opening) and not (what_if and opening and opening.instance == record.instance):
            opening = record
            ship = plant or record.plant
            first = True
            controller = Controller(ship, record.period_s)
            fallback = Fallback(ship, record.period_s)
            if exact := record.code == code and not what_if:
                controller.restore(record.memory)
            else:
                controller.recall(record.memory)
        elif isinstance(record, Cycle) and opening:
            inputs = _supposed(record.inputs, ship, mission or {}, first) if what_if else record.inputs
            plan = (
                record.plan
                if ship.index == opening.plant.index and ship.zones == opening.plant.zones
                else None
            )
            first = False
            if record.orders is None or what_if:
                setpoints, *_ = run_cycle(
                    controller, inputs, record.now_s, record.time, plan, record.may_plan
                )
            else:
                with contextlib.suppress(Exception):  # as it may have failed aboard
                    if record.ran:
                        run_cycle(controller, inputs, record.now_s, record.time, plan, record.may_plan)
                why = record.setpoints.fallback or "error"
                setpoints = fallback.step(
                    inputs, record.orders.ordered_s, record.orders.zones, record.time, why
                )
            yield Replayed(
                record,
                setpoints,
                (opening.plant, ship),
                opening.period_s,
                exact,
                differences(record.setpoints, setpoints),
            )


def _supposed(inputs: Snapshot, plant: Plant, mission: dict[str, Any], first: bool) -> Snapshot:
    """Readings of what the plant lacks are left out too. Raises `InputError` if it still does not fit."""
    data = as_if_followed(inputs, plant, is_first=first).model_dump(exclude_none=True)
    for telemetry in (data.get(source, {}) for source in ("pms", "pcs", "bms")):
        for group in telemetry.keys() & {*GROUPS, "shafts", "buses", "ties", "zones"}:
            known = (one.id for one in getattr(plant, group))
            telemetry[group] = {name: telemetry[group][name] for name in known if name in telemetry[group]}
    supposed = Snapshot.model_validate(
        {"bms": {"batteries": {}}} | data | {"mission": data["mission"] | mission}
    )
    supposed.check_against(plant)
    return supposed


def differences(recorded: Setpoints, replayed: Setpoints) -> list[str]:
    before = _orders(recorded)
    after = _orders(replayed)
    return [
        f"{name} {_shown(before.get(name))} -> {_shown(after.get(name))}"
        for name in before | after
        if not _same(before.get(name), after.get(name))
    ]


def _orders(setpoints: Setpoints) -> dict[str, float | str]:
    units = {name: unit for group in GROUPS for name, unit in getattr(setpoints, group).items()}
    orders: dict[str, float | str] = {
        name: unit.power_kw if getattr(unit, "run", True) else "off" for name, unit in units.items()
    }
    for name, unit in units.items():
        if speed_rpm := getattr(unit, "speed_rpm", None):
            orders[f"{name} speed"] = f"{speed_rpm:.0f} rpm"
    orders |= {f"{name} limit": shaft.power_limit_kw for name, shaft in setpoints.shafts.items()}
    return (
        orders
        | {f"zone {name}": zone.bus for name, zone in setpoints.zones.items()}
        | {"shed": setpoints.shed_kw}
    )


def _same(first: float | str | None, second: float | str | None) -> bool:
    if isinstance(first, float | int) and isinstance(second, float | int):
        return abs(first - second) <= SAME_KW
    return first == second


def _shown(order: float | str | None) -> str:
    return f"{order:z.0f} kW" if isinstance(order, float | int) else order or "none"
