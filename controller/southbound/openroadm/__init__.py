"""Open ROADM devices 2.2.1 and 7.1, over NETCONF. It needs the extra `netconf`.

Start at `driver.OpenRoadmDriver`, which makes a site's ROADM and shelves look like one device to
the reconciler. `objects` says which interfaces and connections make an entry, `device` writes them
in order, and `netconf` is the session. `equipment` reads what is installed, for the driver, for
`discovery` and for `comparison` with the inventory.
"""
