# The keys that this release added to a plant file. The other files are for it. Notional.
format: 1
name: coaster
currency: NOK
fuel_price_per_kg: 9
conventional_pms: {start_load: 0.8, stop_load: 0.6, start_delay_s: 15, stop_delay_s: 200, takes: kw}
buses: [fwd, aft]
ties:
  - {id: tie, buses: [fwd, aft], max_kw: 700, loss: [0.001, 0.01]}
gensets:
  - id: dg
    count: 2
    bus: [fwd, aft]
    rated_kw: 900
    sfc: {load: [0.5, 1.0], g_per_kwh: [180, 170]}
    fuel: lng
    slip: 0.02
batteries:
  - {id: bat, bus: fwd, capacity_kwh: 600, max_charge_kw: 450, max_discharge_kw: 750, calendar_life_years: 12}
shore:
  - {id: quay, bus: fwd, max_kw: 500, price_per_kwh: -0.1, demand_price_per_kw: 60, parallel_s: 20}
