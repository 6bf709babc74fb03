"""What people read afterwards. These modules format results, and decide nothing.

- Of a plan: `plan_report` (start here) and `bill_of_materials`. The report is put together from
  `plan_drawings`, `study_sections` and `growth_chart`, with the helpers of `markup`.
- Of a connection: `connection_details`.
- Of a simulation: `simulation_reports` and `simulation_plots`.
- Of a network: `network_maps`, and `map_layout` for one without coordinates.
"""
