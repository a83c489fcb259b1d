"""A retrofit study for the owner: the answer on one page, then the designs and all that was assumed."""

from collections.abc import Iterator
from typing import Any

from ems.plant.plant import Plant
from interfaces.files.spreadsheets import Sheet
from interfaces.reports.page import DISTINCT, Findings, FindingsTable, Page, plot
from interfaces.reports.plant import RESERVES, rules_in_words
from interfaces.wording import duration, fuel_name
from simulators.studies.retrofit.case import EMS_ALONE, RetrofitStudy
from simulators.studies.retrofit.cash_flow import CashFlow
from simulators.studies.retrofit.study import Design, Retrofit, Varied, break_even

SHORT_LOG_DAYS = 7
COARSE_STEP_S = 120
"""A log with longer steps hides the peaks that size a converter."""
_VARIED: dict[Varied, str] = {"fuel_price": "Fuel price", "battery_price": "Battery price", "load": "Load"}
_TODAY = {"rule": "a conventional PMS", "logged": "the sets as they ran in the log"}


class RetrofitFindings(Findings):
    def page(self) -> Page:
        """The first sheet stands alone: the answer, the cash, and how sure it is."""
        sensitivity, *tables = self.tables
        (cash_heading, cash), *charts = self.charts().items()
        page = Page(self.title, self.lead)
        page.figures(self.headlines)
        page.chart(cash_heading, cash)
        page.table(sensitivity.heading, sensitivity.columns, sensitivity.rows)
        page.notes("Before you decide", self.warnings)
        page.new_sheet()
        for heading, figure in charts:
            page.chart(heading, figure)
        for table in tables:
            page.table(table.heading, table.columns, table.rows)
        page.notes("Assumptions", [*(table.key for table in tables if table.key), *self.assumptions])
        if self.fragment:
            page.code(self.paste_where, self.yaml)
        return page


def findings(made: Retrofit, case: RetrofitStudy, plant: Plant, notes: list[str]) -> Findings:
    return RetrofitFindings(
        title=f"Does a retrofit pay? {made.name}",
        lead=verdict(made, case),
        headlines=_headlines(made),
        tables=[_sensitivity(made), _sources(made), _designs(made)],
        charts=lambda: _charts(made),
        warnings=list(_warnings(made)),
        assumptions=[*_assumptions(made, case, plant), *(f"Reading the log: {note}." for note in notes)],
        paste_where="To simulate the leading design, put this in the plant file",
        fragment=made.plant_fragment,
    )


def size_in_words(design: Design) -> str:
    parts = []
    if design.capacity_kwh:
        parts.append(f"a battery of {design.capacity_kwh:,.0f} kWh and {design.power_kw:,.0f} kW")
    if design.shore_kw:
        parts.append(f"a charger of {design.shore_kw:,.0f} kW")
    return ", plus ".join(parts) or "the EMS alone"


def _money(made: Retrofit, amount: float) -> str:
    return f"{amount:z,.0f} {made.currency or ''}".strip()


def _years(years: float | None, otherwise: str = "never") -> str:
    return otherwise if years is None else f"{years:,.1f}"


def verdict(made: Retrofit, case: RetrofitStudy) -> str:
    leading = made.designs[0]
    size = size_in_words(leading)
    terms = f"over {case.years} years at {100 * case.discount_rate:g} %"
    if made.best:
        co2_t = leading.saved_co2_kg_per_year / 1000
        return (
            f"Yes. Of {len(made.designs)} design(s), the best is {size}. Against {_TODAY[made.against]}, "
            f"it saves {_money(made, leading.saving_per_year)} and {co2_t:z,.0f} t of CO2 a year, "
            f"and is worth {_money(made, leading.npv)} {terms}."
        )
    if not leading.serves_all:
        return f"No design can be chosen: all {len(made.designs)} leave some of the log's load unserved."
    text = f"None pays. The nearest is {size}, which loses {_money(made, -leading.npv)} {terms}."
    ways = []
    if (factor := break_even(leading, "fuel_price")) and factor > 1:
        ways.append(f"fuel at {factor:,.1f} times its price")
    if factor := break_even(leading, "battery_price"):
        ways.append(f"batteries at {_money(made, factor * case.prices.per_kwh)} a kWh")
    return f"{text} It would break even with {', or with '.join(ways)}." if ways else text


def _headlines(made: Retrofit) -> dict[str, str]:
    leading = made.designs[0]
    payback = leading.payback_years
    headlines = {
        "Investment": _money(made, leading.investment),
        "Saving a year": _money(made, leading.saving_per_year),
        "Net present value": _money(made, leading.npv),
        "Payback": "never" if payback is None else f"{payback:,.1f} years",
    }
    if leading.life_years:
        headlines["Battery life"] = f"{leading.life_years:.1f} years"
    return headlines


def _warnings(made: Retrofit) -> Iterator[str]:
    leading = made.designs[0]
    yield from (f"Today's cost is in doubt, and so is every saving. {text}" for text in made.caveats)
    if leading.replacements:
        times = "once" if leading.replacements == 1 else f"{leading.replacements} times"
        price = _money(made, leading.cash_flow.replacement)
        yield f"The battery is bought again {times}, at {price}. The figures above count that."
    if leading.capacity_kwh or leading.shore_kw:
        yield (
            f"The equipment gives {_money(made, leading.equipment_saving_per_year)} a year under a "
            f"conventional PMS, and the EMS adds {_money(made, leading.ems_saving_per_year)}. "
            f"With no new equipment, the EMS alone would save {_money(made, made.ems_alone_per_year)}."
        )
        if round(gap := made.pms_alone_per_year):
            yield (
                f"A conventional PMS would cost {_money(made, abs(gap))} a year "
                f"{'less' if gap > 0 else 'more'} than the sets as they ran in the log, and the EMS's part "
                f"includes that. Against such a PMS, the EMS adds "
                f"{_money(made, leading.ems_saving_per_year - gap)}."
            )
        flow = leading.cash_flow
        alone = CashFlow(0, made.ems_alone_per_year, 0, flow.life_years, flow.years, flow.discount_rate)
        if made.best and alone.npv > leading.npv and all(one.size != EMS_ALONE for one in made.designs):
            yield (
                f"The EMS alone is worth {_money(made, alone.npv)} before its own price, "
                "which is more. Add 0 to capacity_kwh and shore_kw to rank it too."
            )
    if leading.shore_kw and not made.plant_fragment["shore"][0].get("co2_kg_per_kwh"):
        yield "The CO2 saved takes shore power to emit none. Give the grid's factor as co2_kg_per_kwh."
    if unserving := [one for one in made.designs if not one.serves_all]:
        today = f" Today {made.unserved_kwh_today:,.1f} kWh is." if made.unserved_kwh_today >= 0.05 else ""
        yield f"{len(unserving)} design(s) leave load unserved, and cannot be the best.{today}"
    if made.best and (edges := _at_the_edge(made)):
        yield f"The best design has the {' and the '.join(edges)} tried. A size beyond may be better."
    yield from leading.caveats
    if made.log_days < SHORT_LOG_DAYS:
        yield f"A whole year is inferred from {duration(86_400 * made.log_days)} of log."
    if made.step_s > COARSE_STEP_S:
        yield f"The load is known in steps of {duration(made.step_s)}. Shorter peaks may need more power."
    yield "All of it is simulated on the plant file's fuel curves, and none of it is metered."


def _at_the_edge(made: Retrofit) -> list[str]:
    edges = []
    for key, name in (("capacity_kwh", "capacity"), ("power_kw", "power"), ("shore_kw", "charger")):
        tried = {getattr(one, key) for one in made.designs}
        if key == "power_kw":
            tried.discard(0)  # a design with no battery tries no power
        chosen = getattr(made.designs[0], key)
        if chosen and len(tried) > 1 and chosen in (min(tried), max(tried)):
            edges.append(f"{'largest' if chosen == max(tried) else 'smallest'} {name}")
    return edges


def _sensitivity(made: Retrofit) -> FindingsTable:
    rows = []
    for one in made.sensitivity:
        if one.of == "load":
            then = "-" if one.serves_all else "load goes unserved"
        elif one.best is None:
            then = "none pays"
        else:
            then = size_in_words(made.designs[one.best]) if one.best else "this one"
        rows.append([f"{_VARIED[one.of]} {100 * (one.factor - 1):+.0f} %", _money(made, one.npv), then])
    return FindingsTable("If things turn out otherwise", ["", "Net present value", "The best design"], rows)


def _sources(made: Retrofit) -> FindingsTable:
    leading = made.designs[0]
    amounts = {
        f"Running cost today, with {_TODAY[made.against]}": made.cost_per_year_today,
        "Saved by the equipment under a conventional PMS": leading.equipment_saving_per_year,
        "Added by the EMS": leading.ems_saving_per_year,
        "Running cost after the retrofit": made.cost_per_year_today - leading.saving_per_year,
    }
    rows = [[name, _money(made, amount)] for name, amount in amounts.items()]
    if leading.saved_fuel_kg_per_year:
        rows.append(["Fuel saved", f"{leading.saved_fuel_kg_per_year / 1000:z,.1f} t"])
    return FindingsTable("A year with the leading design", ["", ""], rows)


def _designs(made: Retrofit) -> FindingsTable:
    designs = made.designs
    columns = {
        "kWh": [f"{one.capacity_kwh:,.0f}" for one in designs],
        "kW": [f"{one.power_kw:,.0f}" for one in designs],
        "Charger kW": [f"{one.shore_kw:,.0f}" for one in designs],
        "Investment": [f"{one.investment:,.0f}" for one in designs],
        "Saving a year": [f"{one.saving_per_year:z,.0f}" for one in designs],
        "Of that, by the EMS": [f"{one.ems_saving_per_year:z,.0f}" for one in designs],
        "Life, years": [_years(one.life_years, "-") for one in designs],
        "Spared": ["yes" if one.wear_is_priced else "-" for one in designs],
        "Net present value": [f"{one.npv:z,.0f}" for one in designs],
        "Payback, years": [_years(one.payback_years) for one in designs],
        "Unserved kWh": [f"{one.unserved_kwh:,.2f}" for one in designs],
    }
    if not any(one.shore_kw for one in designs):
        del columns["Charger kW"]
    if all(one.serves_all for one in designs):
        del columns["Unserved kWh"]
    key = f"Amounts are in {made.currency or 'the currency of the prices'}. Payback is not discounted."
    if any(one.wear_is_priced for one in designs):
        key += " A battery is spared by telling the EMS the price of its wear."
    else:
        del columns["Spared"]
    return FindingsTable(
        "The designs, best first", list(columns), list(zip(*columns.values(), strict=True)), key=key
    )


def _assumptions(made: Retrofit, case: RetrofitStudy, plant: Plant) -> Iterator[str]:
    sheet = case.battery
    prices = case.prices
    pms = plant.conventional_pms
    bunkers = plant.bunkers
    yield (
        f"The log covers {duration(86_400 * made.log_days)} in steps of {duration(made.step_s)}, "
        f"and {case.days_per_year:g} days a year are like it (days_per_year)."
    )
    yield (
        f"Equipment costs {prices.per_kwh:g} a kWh, {prices.per_kw:g} a kW, {prices.per_shore_kw:g} a kW of "
        f"charger, and {prices.installation:,.0f} to install. A replacement costs the price of the kWh again."
    )
    yield (
        f"Savings come at the end of each of {case.years} years, and are discounted at "
        f"{100 * case.discount_rate:g} %. Prices do not change, and the battery is worth nothing at the end."
    )
    energy = [f"{fuel_name(name)} {bunkers.factors[name].price_per_kg:g} a kg" for name in bunkers.aboard]
    energy.append(f"CO2 {bunkers.carbon_price_per_kg:g} a kg")
    for shore in case.shore_with(plant, max(case.shore_kw)):
        energy.append(f"shore power {shore.price_per_kwh:g} a kWh where the log gives no price")
        if shore.demand_price_per_kw:
            days = f" (for {case.days_per_year:g} days a year only)" if case.days_per_year < 365 else ""
            energy.append(f"a demand charge of {shore.demand_price_per_kw:g} a kW and month{days}")
    yield f"The running cost counts {', '.join(energy)}, and the plant file's maintenance and wear."
    for shore in case.shore_with(plant, max(case.shore_kw)):
        yield f"Shore power emits {shore.co2_kg_per_kwh:g} kg of CO2 a kWh (co2_kg_per_kwh)."
    yield (
        f"The battery is {100 * sheet.efficiency:g} % efficient each way, and is used from "
        f"{100 * sheet.soc_min:g} to {100 * sheet.soc_max:g} % of its charge. It would last "
        f"{sheet.full_cycles:,.0f} full cycles or {sheet.calendar_life_years:g} years, and the two wear it "
        "together. Its loss of capacity meanwhile, its weight and its space are not counted."
    )
    if plant.batteries:
        yield f"It is added to the {sum(one.capacity_kwh for one in plant.batteries):,.0f} kWh aboard today."
    vital = "the zones give the vital load"
    if not plant.zones:
        vital = f"{100 * plant.vital_fraction:g} % of the load is vital (vital_fraction)"
    yield (
        f"Both ships keep {RESERVES[plant.reserve]} (reserve), and {vital}. "
        "A battery is reserve for the power that it can hold through a start, "
        f"and for {plant.battery_reserve_s:g} s (battery_reserve_s). "
        f"At least {plant.min_running_sets} set(s) run (min_running_sets), "
        f"with a margin of {plant.min_margin_kw:g} kW (min_margin_kw). "
        "These decide whether a battery may stand in for a set, so check them with the class."
    )
    for name in plant.operations:
        yield f"Where the log has the operation {name}: {rules_in_words(plant.rules[name])}."
    yield (
        f"The PMS starts a set above {100 * pms.start_load:g} % load for {pms.start_delay_s:g} s, "
        f"and stops one under {100 * pms.stop_load:g} % for {pms.stop_delay_s:g} s (conventional_pms). "
        "It keeps a battery as reserve, and sails on what came from the shore."
    )
    told = "was" if made.designs[0].wear_is_priced else "was not"
    yield f"The EMS runs in mode {case.mode}, and {told} told the price of the battery's wear."
    yield "Other prices are applied to the same running. Other loads are sailed again, for this design alone."


def _charts(made: Retrofit) -> dict[str, Any]:
    return {
        "The cash, year by year": _cash_chart(made),
        "The worth of each design; a cross leaves load unserved": _worth_chart(made),
    }


def cash_rows(flow: CashFlow) -> list[dict[str, float]]:
    """A row for the investment, and one for each year."""
    rows = []
    total = present = 0.0
    for year in range(flow.years + 1):
        replaced = [at for at in flow.replaced_at_years if year - 1 < at <= year]
        saving = flow.saving_per_year if year else 0.0
        investment = 0.0 if year else flow.investment
        total += saving - investment - len(replaced) * flow.replacement
        present += flow.present_value(saving, year) - investment
        present -= sum(flow.present_value(flow.replacement, at) for at in replaced)
        rows.append(
            {
                "year": year,
                "investment": investment,
                "saving": saving,
                "replacement": len(replaced) * flow.replacement,
                "total_so_far": total,
                "present_value_so_far": present,
            }
        )
    return rows


def _cash_chart(made: Retrofit) -> Any:
    rows = cash_rows(made.designs[0].cash_flow)
    years = [row["year"] for row in rows]
    figure = plot("Year", made.currency or "Amount", 240)
    flows = [row["saving"] - row["investment"] - row["replacement"] for row in rows]
    figure.add_bar(x=years, y=flows, marker={"color": DISTINCT[0], "opacity": 0.3}, name="In the year")
    for key, name, dash in (
        ("total_so_far", "So far", "dot"),
        ("present_value_so_far", "Discounted", "solid"),
    ):
        line = {"color": DISTINCT[0], "dash": dash}
        figure.add_scatter(x=years, y=[row[key] for row in rows], name=name, mode="lines", line=line)
    return figure.update_yaxes(zeroline=True)


def _worth_chart(made: Retrofit) -> Any:
    figure = plot("Capacity, kWh", f"Net present value, {made.currency or ''}".strip(", "), 380)
    kinds = sorted({(one.shore_kw, one.power_kw) for one in made.designs})
    chargers = sorted({shore_kw for shore_kw, _ in kinds})
    powers = sorted({kw for _, kw in kinds})
    for shore_kw, kw in kinds:
        own = [one for one in made.designs if (one.shore_kw, one.power_kw) == (shore_kw, kw)]
        own.sort(key=lambda one: one.capacity_kwh)
        name = f"{kw:,.0f} kW" if kw else "no battery"
        figure.add_scatter(
            x=[one.capacity_kwh for one in own],
            y=[one.npv for one in own],
            name=f"{name}, charger {shore_kw:,.0f} kW" if shore_kw else name,
            mode="lines+markers",
            showlegend=True,
            marker={"symbol": ["circle" if one.serves_all else "x" for one in own], "size": 9},
            line={
                "color": DISTINCT[powers.index(kw) % len(DISTINCT)],
                "dash": ("solid", "dash", "dot", "dashdot")[chargers.index(shore_kw) % 4],
            },
        )
    return figure.update_yaxes(zeroline=True, rangemode="tozero")


def sheets(made: Retrofit, shown: Findings) -> dict[str, Sheet]:
    """For a workbook, with numbers as numbers. A CSV file takes the first."""
    designs = [one.model_dump(exclude={"caveats"}) | {"best": one is made.best} for one in made.designs]
    tables: dict[str, list[dict[str, Any]]] = {
        "designs": designs,
        "cash flow": cash_rows(made.designs[0].cash_flow),
        "sensitivity": [one.model_dump(exclude={"best"}) for one in made.sensitivity],
        "assumptions": [{"text": text} for text in (shown.lead, *shown.warnings, *shown.assumptions)],
    }
    return {name: Sheet(list(rows[0]), rows) for name, rows in tables.items()}
