"""What would the EMS save on this log, and which battery pays? Run it in the folder of the examples."""

import shipboard_ems as se

plant = se.load_plant("workboat.yaml")
log = se.read_log("crossings.csv")

result = se.simulate(plant, log, controller="ems", against="rule")
print(f"Saved {result.totals['saved_fuel_kg']:.1f} kg of fuel")
print(result.trace[["load_kw", "bat_soc"]].resample("1h").mean())
result.report("saving.html")

busier = se.simulate(plant, 1.1 * log["load_kw"])
print(f"With 10 % more load: {busier.totals['corrected_fuel_kg']:.0f} kg")

retrofit = se.study("retrofit", "retrofit.yaml")
print(retrofit.trace[["capacity_kwh", "power_kw", "npv", "payback_years"]].head(3))

voyage = se.plan("semi-island")
print(voyage.trace[["speed_kn", "fuel_kg"]].head(3))
