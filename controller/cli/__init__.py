"""The `wavekeeper` command: it parses arguments, calls a package below, and prints the answer.

Start with `main.py`, and then any module in `commands/`. The other modules here hold the options
and the tables that several commands share.
"""
