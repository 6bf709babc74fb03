"""A plan as one HTML page that needs no script, font or other file."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from itertools import cycle
from xml.etree.ElementTree import Element

from controller.model.ledger import Ledger
from controller.model.margins import margins
from controller.model.service import WORKING, Connection
from controller.model.status import guaranteed_mbps
from controller.model.units import to_gbps
from controller.planning.objective import highest_slot
from controller.reports.bill_of_materials import Item, Line, materials
from controller.reports.markup import Child, html, tag
from controller.reports.plan_drawings import network_map, spectrum_chart

MAX_ROWS = 2_000

_MODE_COLOURS = ("#2f6fdb", "#12a594", "#e8912d", "#8e55c9", "#d6457b", "#6b9e1f", "#3aa9d9")
_PRICED = {
    Item.TRANSPONDER: ("Transponders", "#23395d"),
    Item.REGENERATOR: ("Regenerators", "#e8912d"),
    Item.SITE: ("Regenerator sites", "#b4531a"),
    Item.SPECTRUM: ("Spectrum", "#7aa5ec"),
}
_NOTHING_LOADED = "default-src 'none'; style-src 'unsafe-inline'"


def plan_report(
    ledger: Ledger, facts: Mapping[str, str] | None = None, unserved: Iterable[tuple[str, str]] = ()
) -> str:
    """`facts` go under the title, such as the method; `unserved` is (demand, cause)."""
    network, lines, refused = ledger.network, materials(ledger), list(unserved)
    title = f"Plan for {network.name}" if network.name else "Network plan"
    style = resources.files("controller.reports").joinpath("plan_report.css").read_text("utf-8")
    size = f"{len(network.nodes):,} nodes, {len(network.links):,} links"
    grid = f"{network.slots:,} slots of {network.slot_mhz / 1000:g} GHz"
    if len(network.bands) > 1:
        grid += ": " + ", ".join(f"{band.slots:,} in {band.id}" for band in network.bands)
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_NOTHING_LOADED),
        tag("title", title),
        tag("style", style),
    )
    about = {"Network": size, "Grid": grid, **(facts or {})}
    header = tag(
        "header",
        tag("p", "Wavekeeper", class_="brand"),
        tag("h1", title),
        tag("dl", (tag("div", tag("dt", k), tag("dd", v)) for k, v in about.items())),
    )
    main = tag(
        "main",
        _totals(ledger, len(refused)),
        _section("Not served", _table(("Demand", "Cause"), refused, 2), kind="alert")
        if refused
        else None,
        _map(ledger),
        _costs(ledger, lines),
        _spectrum(ledger),
        _signal_quality(ledger),
        _equipment(lines),
        _connections(ledger),
    )
    return "<!doctype html>\n" + html(tag("html", head, tag("body", header, main), lang="en"))


def _totals(ledger: Ledger, refused: int) -> Element:
    equipment, served = ledger.equipment, len(ledger.connections)
    gbps, watts = to_gbps(ledger.requested_mbps), equipment.watts
    transponders = sum(equipment.transponders.used.values())
    tiles = [
        (
            "Cost",
            _number(ledger.cost),
            f"{_number(watts)} W" if watts else "at the network's prices",
        ),
        ("Demands served", f"{served:,} of {served + refused:,}", f"{_number(gbps)} Gb/s"),
        ("Lightpaths", f"{len(ledger.lightpaths):,}", f"{transponders:,} transponders"),
        (
            "Regenerators",
            f"{sum(equipment.regenerators.used.values()):,}",
            f"sites: {equipment.sites}",
        ),
        ("Highest slot", f"{highest_slot(ledger):,}", f"of {ledger.network.slots:,}"),
    ]
    return tag(
        "div",
        (tag("div", tag("span", a), tag("b", b), tag("span", c)) for a, b, c in tiles),
        class_="totals",
    )


def _map(ledger: Ledger) -> Element:
    key = [("Transponders", "#23395d"), ("Regenerator site", "#e8912d"), ("Light only", "#b9c2d0")]
    note = "A wider link carries more spectrum, and a larger node holds more equipment."
    return _section("Map", tag("p", note), _legend(key), network_map(ledger))


def _costs(ledger: Ledger, lines: Sequence[Line]) -> Element:
    costs: dict[tuple[Item, str], float] = defaultdict(float)
    for line in lines:
        costs[line.item, line.mode] += line.cost
    totals = {item: sum(cost for (of, _), cost in costs.items() if of is item) for item in _PRICED}
    items = [item for item, cost in totals.items() if cost]
    if not items:
        return _section("Cost", tag("p", "Nothing in this plan has a price."))
    shares = {item: totals[item] / sum(totals.values()) for item in items}
    bar = [tag("i", style=f"flex:{shares[i]:.4f};background:{_PRICED[i][1]}") for i in items]
    key = [(f"{_PRICED[item][0]} {shares[item]:.1%}", _PRICED[item][1]) for item in items]
    rows = []
    for mode in [*(mode.id for mode in ledger.network.modes), ""]:
        if any(row := [costs[item, mode] for item in items]):
            rows.append((mode or "Any mode", *map(_money, row), _money(sum(row))))
    rows.append(("Total", *(_money(totals[item]) for item in items), _money(ledger.cost)))
    table = _table(("Mode", *(_PRICED[item][0] for item in items), "Total"), rows, 1)
    return _section("Cost", tag("div", bar, class_="bar"), _legend(key), table, kind="summed")


def _spectrum(ledger: Ledger) -> Element | None:
    lit = {lightpath.mode.id for lightpath in ledger.lightpaths.values()}
    if not lit:
        return None
    modes = [mode.id for mode in ledger.network.modes if mode.id in lit]
    colours = dict(zip(modes, cycle(_MODE_COLOURS)))
    note = "The links in use, fullest first. Point at a channel to follow it."
    return _section(
        "Spectrum", tag("p", note), _legend(colours.items()), spectrum_chart(ledger, colours)
    )


def _signal_quality(ledger: Ledger) -> Element | None:
    found = sorted(margins(ledger), key=lambda each: each.quality.margin_db)
    if not found:
        return None
    rows = [
        (
            lightpath.id,
            lightpath.mode.id,
            " - ".join(segment.route.nodes),
            "estimated" if quality.estimated else "given",
            f"{segment.route.km:,.0f}",
            *(f"{db:.2f}" for db in (quality.gsnr_db, quality.penalty_db, quality.margin_db)),
        )
        for lightpath, segment, quality in found
    ]
    heads = (
        "Lightpath",
        "Mode",
        "Segment",
        "Figures",
        "km",
        "GSNR, dB",
        "Penalty, dB",
        "Margin, dB",
    )
    note = (
        f"The thinnest margin is {found[0].quality.margin_db:.2f} dB and the median is "
        f"{found[len(found) // 2].quality.margin_db:.2f} dB, beyond the system margin of "
        f"{ledger.network.system_margin_db:g} dB. GSNR is in 0.1 nm, in the worse direction."
    )
    table = tag(
        "details", tag("summary", "Show each segment, thinnest first"), _table(heads, rows, 4)
    )
    return _section("Signal quality", tag("p", note), table)


def _equipment(lines: Sequence[Line]) -> Element | None:
    by_node: dict[str, list[Line]] = defaultdict(list)
    for line in lines:
        if line.node:
            by_node[line.node].append(line)

    def listed(held: list[Line], item: Item) -> str:
        return ", ".join(f"{x.quantity:,.0f} \u00d7 {x.mode}" for x in held if x.item is item)

    costs = {node: sum(line.cost for line in held) for node, held in by_node.items()}
    kinds = {Item.TRANSPONDER: "Transponders", Item.REGENERATOR: "Regenerators"}
    if any(line.item is Item.SWITCH for line in lines):
        kinds[Item.SWITCH] = "Protection switches"
    rows = [
        (node, *(listed(by_node[node], item) for item in kinds), _money(costs[node]))
        for node in sorted(costs, key=lambda node: -costs[node])
    ]
    table = _table(("Node", *kinds.values(), "Cost"), rows, len(kinds) + 1)
    return _section("Equipment by node", table) if rows else None


def _connections(ledger: Ledger) -> Element | None:
    def row(connection: Connection) -> tuple[str, ...]:
        spec = connection.spec
        arrow = "\u2192" if spec.unidirectional else "\u2194"
        backups = {
            leg.role.value.replace("_", " ") for leg in connection.legs if leg.role is not WORKING
        }
        how = ", ".join(sorted(backups)) or ("multipath" if spec.protection.ratio else "none")
        figures = (to_gbps(spec.mbps), to_gbps(guaranteed_mbps(ledger, connection, ledger.outage)))
        ends = f"{spec.source} {arrow} {spec.destination}"
        return connection.id, ends, how, *map(_number, figures), str(len(connection.lightpaths))

    if not ledger.connections:
        return None
    heads = ("Demand", "Ends", "Protection", "Gb/s", "After any failure", "Lightpaths")
    table = _table(heads, [row(each) for each in ledger.connections.values()], 3)
    return _section("Demands", tag("details", tag("summary", "Show each demand"), table))


def _section(title: str, *content: Child, kind: str = "plain") -> Element:
    return tag("section", tag("h2", title), content, class_=kind)


def _legend(entries: Iterable[tuple[str, str]]) -> Element:
    marks = (tag("li", tag("i", style=f"background:{colour}"), text) for text, colour in entries)
    return tag("ul", marks, class_="legend")


def _table(heads: Sequence[str], rows: Sequence[Sequence[str]], texts: int) -> Element:
    """The columns after the first `texts` hold numbers."""

    def line(cell: str, values: Sequence[str]) -> Element:
        cells = [tag(cell, value) for value in values[:texts]]
        return tag("tr", cells, (tag(cell, value, class_="number") for value in values[texts:]))

    body = tag("tbody", (line("td", row) for row in rows[:MAX_ROWS]))
    more = tag("p", f"and {len(rows) - MAX_ROWS:,} more") if len(rows) > MAX_ROWS else None
    return tag("div", tag("table", tag("thead", line("th", heads)), body), more, class_="table")


def _number(value: float) -> str:
    return f"{value:,.2f}".rstrip("0").rstrip(".")


def _money(value: float) -> str:
    return f"{value:,.2f}"
