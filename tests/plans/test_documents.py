"""The bill of materials and the report say what the ledger holds, whatever things are called."""

import csv
import io
from collections import Counter
from dataclasses import replace

import pytest
from playwright.sync_api import sync_playwright

from controller.messages.snapshots import snapshot_of
from controller.model.ledger import Ledger
from controller.model.network import Link, Node
from controller.model.service import ConnectionSpec
from controller.policies.default import DefaultPolicy
from controller.reports.bill_of_materials import bill_of_materials
from controller.reports.plan_report import plan_report
from controller.von import map_von
from tests.support import vons
from tests.support.outside import audit, program

MARKUP = "</title></svg><script>document.title='ran'</script><img src=x>"


@pytest.fixture(scope="module")
def ledger():
    modes = tuple(replace(mode, transponder_watts=70, regenerator_watts=110) for mode in vons.MODES)
    plant = vons.random_network(1, modes=modes, site_cost=20)
    ledger = Ledger(plant)
    map_von(ledger, DefaultPolicy(), "v", vons.random_von(1, plant, candidates=1))
    DefaultPolicy().provision(ledger, "c", ConnectionSpec("A", "E", 40_000, unidirectional=True))
    ledger.commit()
    return ledger


def named(first, second, mode):
    plant = replace(
        vons.network(),
        name=first,
        nodes=(Node(first, 50, 8), Node(second, 50, 8)),  # in one place, which no map can scale
        links=(Link(first, first, second, 10),),
        modes=(replace(vons.MODES[0], id=mode),),
    )
    ledger = Ledger(plant)
    DefaultPolicy().provision(ledger, first, ConnectionSpec(first, second, 1000))
    return ledger


def rows_of(ledger):
    return list(csv.DictReader(io.StringIO(bill_of_materials(ledger), newline="")))


def test_the_bill_adds_up_to_what_the_audit_finds(ledger):
    rows, totals, counts = rows_of(ledger), audit(snapshot_of(ledger)), Counter()
    for row in rows:
        counts[row["item"]] += float(row["quantity"])
    assert sum(float(row["cost"]) for row in rows) == pytest.approx(totals["cost"])
    assert sum(float(row["watts"]) for row in rows) == pytest.approx(totals["watts"])
    assert counts["regenerator"] == totals["regenerators"] > 0
    assert counts["regenerator site"] == totals["sites"]
    assert counts["transponder"] + counts["protection switch"] == 2 * totals["lightpaths"]


def test_names_in_the_bill_are_never_formulas():
    rows = rows_of(named("=1+1", 'Z\u00fcrich, "Nord"', " @SUM(A1)"))
    assert [row["node"] for row in rows] == ["'=1+1", 'Z\u00fcrich, "Nord"', ""]
    assert {row["mode"] for row in rows} == {"' @SUM(A1)"}


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"))


def opened(browser, tmp_path, text):
    (path := tmp_path / "report.html").write_text(text, encoding="utf-8")
    page, asked = browser.new_page(), []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(path.as_uri())
    assert asked == [path.as_uri()]
    return page


def test_the_report_shows_the_map_the_spectrum_and_the_cost(ledger, browser, tmp_path):
    page = opened(browser, tmp_path, plan_report(ledger, {"Method": "mars"}, [("d9", "no room")]))
    hops = sum(len(each.route.links) for each in ledger.lightpaths.values())
    assert page.get_by_label("Map of the network").locator("circle").count() == 8
    assert page.locator("circle.site").count() == ledger.equipment.sites
    assert page.locator(".channel rect").count() == hops
    *parts, total = map(
        float, page.locator(".summed tbody tr").last.locator(".number").all_inner_texts()
    )
    assert sum(parts) == pytest.approx(total, abs=0.03)
    assert total == pytest.approx(ledger.cost, abs=0.01)
    assert "6 of 7" in page.locator(".totals").inner_text()
    assert "no room" in page.locator(".alert").inner_text()
    assert "mars" in page.locator("header").inner_text()


def test_names_in_the_report_stay_text(browser, tmp_path):
    text = plan_report(named(MARKUP, "b", MARKUP), {MARKUP: MARKUP}, [(MARKUP, MARKUP)])
    page = opened(browser, tmp_path, text)
    assert page.locator("script, img").count() == 0
    assert page.title() == page.locator("h1").inner_text() == f"Plan for {MARKUP}"


def test_an_empty_plan_has_a_report_and_a_bill():
    ledger = Ledger(vons.network())
    assert "0 of 0" in plan_report(ledger)
    assert rows_of(ledger) == []
