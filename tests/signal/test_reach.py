"""Where a mode works, against worked examples and against propagation step by step."""

import math
import random
from dataclasses import replace

import networkx as nx
import pytest

from controller.formats.network_files import load_network
from controller.messages.networks import network_from_proto, network_to_proto
from controller.messages.snapshots import snapshot_of
from controller.messages.verification import examine
from controller.model.errors import InvalidInput, Reason, Refusal
from controller.model.gn_model import link_noise
from controller.model.ledger import Ledger
from controller.model.network import Grooming, LineDesign, LinkQuality, Node, Penalty
from controller.model.topology import Topology
from controller.model.units import to_db
from controller.planning.sites.reach import ReachGraph
from controller.policies.registry import make_policy
from tests.support.networks import HUNDRED, light, network, spec
from tests.support.signal import C, L, coherent, measured, propagated, random_coherent_network

SLOW, FAST = coherent(100, 12), coherent(400, 21)


def quality(net, mode=FAST, fibres=(0,), slot=0):
    return Topology(net).reach[mode.id].quality(fibres, slot)


def all_routes(topology, source):
    graph = nx.MultiDiGraph((hop.start, hop.end, hop.fibre, {}) for hop in topology.hops)
    for path in nx.all_simple_edge_paths(graph, source, set(graph) - {source}):
        yield topology.route([fibre for _, _, fibre in path])


def test_the_closed_form_gives_the_worked_figure():
    # Four amplifiers and a booster add 4.01e-3, and each span's non-linearity 4.28e-4.
    assert link_noise(LineDesign(), 400, 32, 50) == pytest.approx(4.01e-3 + 4 * 4.28e-4, rel=2e-3)
    assert -to_db(link_noise(LineDesign(noise_figure_db=6.5), 400, 32, 50)) == pytest.approx(
        22.77, abs=0.005
    )


@pytest.mark.parametrize(
    "worse", [{"span_km": 140}, {"loss_db_per_km": 0.25}, {"noise_figure_db": 8}, {"launch_dbm": 6}]
)
def test_a_link_with_only_km_gets_an_estimate_from_the_line_design(worse):
    usual = quality(network("AB:400", [FAST]))
    assert usual.estimated and usual.gsnr_db == pytest.approx(22.23, abs=0.01)
    assert (
        quality(network("AB:400", [FAST], line=LineDesign(**worse))).gsnr_db < usual.gsnr_db - 0.4
    )


def test_a_links_own_figure_goes_before_the_estimate():
    def with_figures(*figures):
        net = network("AB:400", [FAST])
        return quality(replace(net, links=(replace(net.links[0], quality=figures),)))

    own, other = LinkQuality(20, 20, "", 32, 50_000), LinkQuality(15, 15, "", 64, 75_000)
    for_any = LinkQuality(25, 25)
    assert with_figures(other, for_any, own).gsnr_db == pytest.approx(19.89, abs=0.01)
    assert with_figures(other, for_any).gsnr_db == pytest.approx(24.66, abs=0.01)
    assert not with_figures(for_any).estimated
    # At equal power a narrower channel has more non-linear noise.
    rescaled = with_figures(other)
    assert rescaled.estimated and 13 < rescaled.gsnr_db < 14.9


@pytest.mark.parametrize("seed", range(12))
def test_every_route_against_propagation(seed):
    net = random_coherent_network(random.Random(seed))
    assert network_from_proto(network_to_proto(net)) == net
    topology = Topology(net)
    for mode in net.modes:
        reach, shortest = topology.reach[mode.id], {}
        for route in all_routes(topology, "A"):
            for band, slot in (("C", 4), ("L", 13)):
                gsnr_db, margin_db = propagated(net, mode, route, band)
                found = reach.quality(route.fibres, slot)
                assert (found.gsnr_db, found.margin_db) == pytest.approx((gsnr_db, margin_db))
                assert reach.first_slots(route.fibres) >> slot & 1 == (margin_db >= 0)
            if reach.covers(route.fibres):
                assert route.km <= reach.longest_km
                assert reach.covers(topology.reverse(route).fibres)
                assert all(map(reach.covers, filter(None, (route.fibres[1:], route.fibres[:-1]))))
                end = route.nodes[-1]
                shortest[end] = min(route.km, shortest.get(end, math.inf))
        assert ReachGraph(topology, mode).near("A") == shortest


def test_the_reachability_graph_goes_on_from_a_longer_route_with_a_better_signal():
    net = measured({"AC:100": 22, "AB:300": 35, "BC:300": 35, "CD:100": 24}, [FAST])
    assert ReachGraph(Topology(net), FAST).near("A") == {"B": 300, "C": 100, "D": 700}


def test_a_reach_in_km_still_binds_a_mode_with_signal_quality():
    reach = Topology(measured({"AB:90": 40, "BC:20": 40}, [replace(FAST, reach_km=100)])).reach
    assert [reach["400G"].covers(fibres) for fibres in ((0,), (0, 2))] == [True, False]


def test_a_plan_reports_each_segment_and_verify_works_it_out_again():
    ledger = Ledger(measured({"AB": (30, 23)}, [FAST, HUNDRED], system_margin_db=1))
    light(ledger, "coherent", "AB", mode=FAST, one_way=True)
    light(ledger, "by km", "AB", mode=HUNDRED, slot=1)
    snapshot = snapshot_of(ledger)
    first, second = (each.segments[0] for each in snapshot.lightpaths)
    assert (first.gsnr_db, first.margin_db, first.estimated) == (22.782, 0.782, False)
    assert not second.HasField("gsnr_db")
    snapshot.network.system_margin_db = 2
    assert "400G does not reach from A to B: it is 0.3 dB short" in examine(snapshot)[1][0]


def test_of_two_like_modes_the_default_takes_the_sturdier_unless_told_otherwise():
    needy, same = replace(coherent(400, 22), id="needy"), replace(FAST, id="same")
    cheap = replace(needy, id="cheap", transponder_cost=3.9)
    net = measured({"AB": 30}, [needy, FAST, same, cheap])
    assert Topology(net).undominated_modes == [FAST, cheap]
    ledger = Ledger(replace(net, modes=(needy, FAST)))
    make_policy().provision(ledger, "free", spec("AB", 400))
    make_policy().provision(ledger, "told", spec("AB", 400, modes=("needy",)))
    assert [each.mode.id for each in ledger.lightpaths.values()] == ["400G", "needy"]


def refusal(net, ends, policy="default", **limits):
    with pytest.raises(Refusal) as caught:
        make_policy(policy).provision(Ledger(net), "c", spec(ends, 400, **limits))
    assert caught.value.reason is Reason.OUT_OF_REACH
    return caught.value.message


@pytest.mark.parametrize("policy", ["default", "ksp-ff", "reach-adapt", "salc", "sb-srrwa"])
def test_a_refusal_says_how_many_db_and_what_would_do(policy):
    net = measured(
        {"AB": 23, "BC": 23},
        [SLOW, FAST],
        nodes=[Node("B", regenerators=0)],
        grooming=Grooming.END_TO_END,
    )
    assert refusal(net, "AC", policy, modes=("400G",)).endswith(
        "400G is 1.2 dB short; 100G would do, or a regenerator at B"
    )


def test_a_refusal_names_the_link_or_the_limit():
    net = measured({"AB:900": 30, "BC": 19}, [SLOW, FAST])
    assert refusal(net, "AC", modes=("400G",)).endswith(
        "such as BC (100 km); 400G is 2.1 dB short; 100G would do"
    )
    limited = coherent(400, 21, dispersion_penalties=(Penalty(2400, 0.5),))
    assert (
        "400G has 7.5 dB to spare, but meets 15,030.0 ps/nm of dispersion, over its limit of 2,400"
    ) in refusal(measured({"AB:900": 30}, [limited]), "AB")


class TestBands:
    WIDE = replace(HUNDRED, width_mhz=100_000)

    def ledger(self):
        net = network("AB BC", [self.WIDE], slots=18, bands=(C, L))
        return Ledger(replace(net, links=(net.links[0], replace(net.links[1], bands=("C",)))))

    def test_the_first_band_fills_first_and_no_channel_straddles_the_gap(self):
        ledger, policy = self.ledger(), make_policy("ksp-ff")
        for number in range(8):
            policy.provision(ledger, f"c{number}", spec("AB", 100))
        slots = [each.segments[0].first_slot for each in ledger.lightpaths.values()]
        assert slots == [0, 2, 4, 6, 9, 11, 13, 15]
        assert ledger.network.band_mhz(self.WIDE, 11) == (186_600_000, 186_700_000)
        with pytest.raises(Refusal, match="no spectrum"):
            policy.provision(ledger, "more", spec("AB", 100))

    @pytest.mark.parametrize(
        ("route", "slot", "problem"), [("AB", 8, "edge of a band"), ("ABC", 9, "no room")]
    )
    def test_the_ledger_refuses(self, route, slot, problem):
        with pytest.raises(Refusal, match=problem):
            light(self.ledger(), "x", route, slot=slot)


GOOD = """
slot_ghz: 50
bands: [{id: C, start_thz: 191.325, slots: 8}, {id: L, start_thz: 186.5, slots: 8}]
line: {span_km: 80}
nodes: [{id: A}, {id: B}]
links: [{id: AB, a: A, b: B, km: 90, bands: [C], quality: [{band: C, gsnr_db: 25}]}]
modes:
  - id: m
    gbps: 100
    width_ghz: 50
    gbaud: 32
    required_gsnr_db: 12
    pdl_penalties: [{up_to: 1, db: 0.5}, {up_to: 2, db: 1}]
"""


@pytest.mark.parametrize(
    ("old", "new", "problem"),
    [
        ("    gbaud: 32\n", "", r"modes\[0\].gbaud: is required with required_gsnr_db"),
        ("    required_gsnr_db: 12\n", "", r"required_gsnr_db: is required with gbaud"),
        ("gbaud: 32", "gbaud: 64", r"line 11, modes\[0\].gbaud: .* width of 50 GHz"),
        ("gbaud: 32", "gbaud: 32\n    min_thz: 195", "no band has a channel"),
        ("required_gsnr_db: 12", "required_gsnr_db: NaN", "required_gsnr_db"),
        ("up_to: 2, db: 1", "up_to: 2, db: 0", r"pdl_penalties\[1\]"),
        ("186.5", "191.0", r"bands\[0\].start_thz: lies within 'L'"),
        ("slot_ghz: 50", "slot_ghz: 50\nslots: 8", "slots: the bands have 16"),
        ("bands: [C]", "bands: [S]", "unknown band 'S'"),
        ("band: C,", "band: L,", "does not carry 'L'"),
        ("gsnr_db: 25", "pmd_ps: 1", "gsnr_db: is required"),
        ("gsnr_db: 25", "gsnr_db: 25, gbaud: 32", r"quality\[0\].width_ghz"),
        ("gsnr_db: 25}", "gsnr_db: 25}, {band: C, gsnr_db: 9}", "same band and channel shape"),
        ("span_km: 80", "span_km: 0", "line.span_km"),
        ("line:", "interference: [{victim_mode: m, aggressor_mode: m}]\nline:", "victim_mode"),
    ],
)
def test_a_bad_file_names_the_field(tmp_path, old, new, problem):
    path = tmp_path / "network.yaml"
    path.write_text(GOOD)
    assert load_network(path).slots == 16
    path.write_text(GOOD.replace(old, new))
    with pytest.raises(InvalidInput, match=problem):
        load_network(path)
