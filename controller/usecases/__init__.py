"""What callers can ask of a running controller, in the model's terms.

Every northbound interface translates to these functions, and holds no logic of its own. Each takes
a `Call`, which keeps a tenant to its own services.
Start with `connections.create`; `reports.py` has the values that they answer with.
"""
