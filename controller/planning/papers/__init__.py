"""The offline methods of the papers, as published. Departures are listed in docs/planning.md."""
