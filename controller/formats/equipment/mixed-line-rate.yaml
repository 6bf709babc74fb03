# Three line rates on the fixed 50 GHz grid. Costs are relative, not prices.
slot_ghz: 50
slots: 80
modes:
  - {id: 10G, gbps: 10, width_ghz: 50, reach_km: 5000, transponder_cost: 0.5, regenerator_cost: 1}
  - {id: 40G, gbps: 40, width_ghz: 50, reach_km: 2400, transponder_cost: 1.65, regenerator_cost: 3.3}
  - {id: 100G, gbps: 100, width_ghz: 50, reach_km: 2700, transponder_cost: 3.5, regenerator_cost: 7}
