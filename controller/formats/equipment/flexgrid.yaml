# Coherent modes on the flexible grid of the C band. Costs are relative, not prices.
slot_ghz: 12.5
slots: 384
cost_per_km_ghz: 0.00001
modes:
  - {id: 100G, gbps: 100, width_ghz: 50, reach_km: 3000, transponder_cost: 2, regenerator_cost: 4}
  - {id: 200G, gbps: 200, width_ghz: 62.5, reach_km: 2000, transponder_cost: 3, regenerator_cost: 6}
  - {id: 400G, gbps: 400, width_ghz: 75, reach_km: 800, transponder_cost: 4.5, regenerator_cost: 9}
