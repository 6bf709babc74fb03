"""The offline methods of the papers, as published. Departures are listed in docs/planning.md.

Each module is named after its paper's first author, and `planning/methods.py` gives the methods
their names on the command line. Start at `vadrevu.py` or `christodoulopoulos.py`. An improvement
on a paper belongs in the default method, not here.
"""
