"""Each policy does what its paper says, on the paper's own example where it gives one."""

from collections import Counter
from random import Random

import pytest

from controller.formats.network_files import load_network
from controller.model.errors import Reason, Refusal
from controller.model.ledger import Ledger
from controller.model.network import Grooming, Interference, Mode, Node
from controller.model.rules import nodes_along
from controller.model.service import Connection, Leg, Role, Scheme
from controller.model.units import bits
from controller.policies.papers.ds_mlr import shares
from controller.policies.papers.reach_adapt import most_used
from controller.policies.registry import make_policy
from tests.support.networks import light, network, spec
from tests.support.outside import CASES


def rates(reaches, costs):
    return [
        Mode(f"{gbps}G", gbps * 1000, 50_000, km, transponder_cost=cost / 2, regenerator_cost=cost)
        for gbps, km, cost in zip((10, 40, 100), reaches, costs, strict=True)
    ]


VADREVU = rates((5000, 2400, 2700), (1, 3.3, 7))
CHRISTODOULOPOULOS = rates((2500, 1500, 800), (1, 2.5, 5.5))
ALGIN = rates((float("inf"), 2500, 2000), (1, 2.5, 3.75))
OC48 = Mode("OC48", 48_000, 50_000, reach_hops=1, transponder_cost=0.5)
THREE_WAYS = "AB AC CB AD DB"


class Desk:
    """One policy on one ledger."""

    def __init__(self, policy, *links, **settings):
        self.ledger = Ledger(network(*links, **settings))
        self.policy = make_policy(policy)
        self.count = 0

    def ask(self, *request, **fields):
        self.count += 1
        made = self.policy.provision(self.ledger, f"c{self.count}", spec(*request, **fields))
        self.ledger.commit()
        return made

    def refusal(self, *request, **fields):
        with pytest.raises(Refusal) as caught:
            self.ask(*request, **fields)
        return caught.value.reason

    def occupy(self, nodes, slot, gbps=1, mode=None):
        name = f"old{len(self.ledger.lightpaths)}"
        light(self.ledger, name, nodes, slot=slot, mode=mode)
        leg = Leg(Role.WORKING, gbps * 1000, (name,))
        self.ledger.put(Connection(name, spec(nodes[0] + nodes[-1], gbps), (leg,)))
        self.ledger.commit()
        return name

    def paths(self, connection):
        return ["".join(nodes_along(te_links)) for _, te_links in self.ledger.walks(connection)]

    def lightpaths(self, connection):
        return [self.ledger.lightpaths[name] for name in connection.lightpaths]

    def modes(self, connection):
        return [lightpath.mode.id for lightpath in self.lightpaths(connection)]

    def slots(self, connection):
        return [s.first_slot for each in self.lightpaths(connection) for s in each.segments]


def gbps(connection):
    return [leg.mbps / 1000 for leg in connection.legs]


class TestKspFirstFit:
    def test_fills_the_shortest_route_from_the_lowest_slot_and_stops_at_k(self):
        desk = Desk("ksp-ff:k=2", "AB AC CB AD:200 DB", slots=2)
        made = [desk.ask("AB", 10) for _ in range(4)]
        assert [(*desk.paths(c), *desk.slots(c)) for c in made] == [
            ("AB", 0), ("AB", 1), ("ACB", 0), ("ACB", 1),
        ]  # fmt: skip
        assert desk.refusal("AB", 10) is Reason.NO_SPECTRUM

    @pytest.mark.parametrize(("metric", "path"), [("km", "ACB"), ("hops", "AB")])
    def test_metric(self, metric, path):
        desk = Desk(f"ksp-ff:metric={metric}", "AB:900 AC CB")
        assert desk.paths(desk.ask("AB", 10)) == [path]

    @pytest.mark.parametrize(
        ("km", "size", "modes"),
        [(500, 100, ["16QAM-2"]), (2000, 51, ["QPSK-3"]), (3000, 125, ["BPSK-8", "BPSK-2"])],
    )
    def test_takes_the_narrowest_mode_that_reaches(self, km, size, modes):
        elastic = load_network(CASES / "nsfnet-elastic.json").modes
        desk = Desk("ksp-ff", f"AB:{km}", elastic)
        assert desk.modes(desk.ask("AB", size)) == modes


class TestDsMlr:
    def test_figure_1b_three_paths_need_no_more_than_was_asked(self):
        desk = Desk("ds-mlr:rate=smallest", THREE_WAYS, VADREVU)
        made = desk.ask("AB", 100, 0.6)
        assert (gbps(made), desk.modes(made)) == ([40, 30, 30], ["40G"] * 3)

    def test_figure_1c_two_paths_are_overprovisioned(self):
        desk = Desk("ds-mlr:rate=smallest", "AB AC CB", VADREVU)
        made = desk.ask("AB", 100, 0.6)
        assert (gbps(made), desk.modes(made)) == ([60, 60], ["100G"] * 2)

    @pytest.mark.parametrize(
        ("ratio", "paths", "split"),
        [(0.3, 2, [70, 30]), (0.8, 2, [80, 80]), (0.9, 4, [30] * 4), (0, 1, [100])],
    )
    def test_line_8(self, ratio, paths, split):
        assert shares(spec("AB", 100, ratio), paths) == [each * 1000 for each in split]

    @pytest.mark.parametrize(
        ("km", "size", "mode", "regenerators"),
        [(1000, 5, "100G", []), (2000, 5, "10G", []), (2000, 30, "40G", ["B"])],
    )
    def test_line_19(self, km, size, mode, regenerators):
        desk = Desk("ds-mlr", f"AB:{km} BC:{km}", VADREVU)
        [lit] = desk.lightpaths(desk.ask("AC", size))
        assert (lit.mode.id, lit.regenerators) == (mode, regenerators)

    def test_regenerates_with_transponders_where_there_are_no_regenerators(self):
        desk = Desk("ds-mlr", "AB:2000 BC:2000", VADREVU, nodes=[Node("B", regenerators=0)])
        assert desk.modes(desk.ask("AC", 30)) == ["40G", "40G"]

    @pytest.mark.parametrize(("logical", "path"), [(0.3, "ACB"), (0.69, "ACB"), (0.71, "AB")])
    def test_two_logical_edges_against_a_fibre_and_two_conversions(self, logical, path):
        desk = Desk(f"ds-mlr:logical={logical}", "AB AC CB", VADREVU)
        desk.ask("AC", 5), desk.ask("CB", 5)
        assert desk.paths(desk.ask("AB", 5)) == [path]

    @pytest.mark.parametrize(("upgrade", "lit"), [(False, ["40G", "40G"]), (True, ["100G"])])
    def test_transponder_upgrade(self, upgrade, lit):
        desk = Desk(f"ds-mlr:rate=smallest,upgrade={upgrade}", "AB", VADREVU)
        desk.ask("AB", 30), desk.ask("AB", 30)
        assert [each.mode.id for each in desk.ledger.lightpaths.values()] == lit

    def test_no_upgrade_beyond_the_modes_that_a_user_allows(self):
        desk = Desk("ds-mlr:rate=smallest,upgrade=true", "AB", VADREVU)
        first = desk.ask("AB", 30, modes=("40G",))
        assert desk.ask("AB", 30).lightpaths != first.lightpaths


class TestReachAdapt:
    @pytest.mark.parametrize(
        ("km", "size", "modes"),
        [
            (700, 20, ["10G"] * 2),
            (700, 30, ["40G"]),
            (700, 145, ["100G", "40G", "10G"]),
            (900, 100, ["40G", "40G", "10G", "10G"]),
        ],
    )
    def test_splits_into_the_cheapest_rates_that_reach(self, km, size, modes):
        desk = Desk("reach-adapt", f"AB:{km}", CHRISTODOULOPOULOS)
        assert desk.modes(desk.ask("AB", size)) == modes

    def test_figure_2_keeps_away_from_another_rate(self):
        rules = (Interference("10G", "40G", 0.1, 100_000),)
        desk = Desk("reach-adapt", "AB:1200 BC:1250", CHRISTODOULOPOULOS, interference=rules)
        desk.occupy("AB", 1, mode=CHRISTODOULOPOULOS[1])
        assert desk.slots(desk.ask("AC", 10, modes=("10G",))) == [4]

    def test_takes_the_most_used_wavelength(self):
        desk = Desk("reach-adapt", "AB BC CD", CHRISTODOULOPOULOS)
        desk.occupy("BC", 2), desk.occupy("BCD", 5)
        assert desk.slots(desk.ask("AB", 20)) == [5, 2]

    def test_most_used_against_counting(self):
        rng, spectrum = Random(1), Ledger(network("AB BC CD DA AC BD", slots=40)).spectrum
        for _ in range(50):
            spectrum._free_slots = [rng.getrandbits(40) for _ in range(12)]
            used = Counter(slot for lit in spectrum.lit_by_fibre() for slot in bits(lit))
            openings = rng.getrandbits(40)
            expected = sorted(bits(openings), key=lambda slot: -used[slot])
            assert list(most_used(spectrum)(None, None, openings)) == expected

    def test_regenerates_as_late_as_it_can_unless_transparent(self):
        links = "AB:500 BC:700 CD:700 DE:700"
        desk = Desk("reach-adapt", links, CHRISTODOULOPOULOS)
        assert [x.regenerators for x in desk.lightpaths(desk.ask("AE", 40))] == [["C"]]
        desk = Desk("reach-adapt:translucent=false", links, CHRISTODOULOPOULOS)
        assert desk.refusal("AE", 40) is Reason.OUT_OF_REACH


class TestSalc:
    def test_primary_is_shortest_available_and_backup_least_congested(self):
        desk = Desk("salc", "AB AC CB AD DE EB", [OC48], slots=1)
        desk.occupy("AB", 0, 30), desk.occupy("AC", 0, 5)
        assert desk.paths(desk.ask("AB", 12, 0.5)) == ["AB", "ADEB"]
        assert desk.paths(desk.ask("AB", 12, 0.5)) == ["ACB", "ADEB"]

    def test_keeps_one_wavelength_from_end_to_end(self):
        desk = Desk("salc", "AB BC", [OC48], slots=2)
        desk.occupy("AB", 0, 40), desk.occupy("BC", 1, 40)
        assert desk.refusal("AC", 12) is Reason.NO_CAPACITY
        assert desk.slots(desk.ask("AC", 3)) == [0, 0]

    def test_step_4_tries_the_next_primary_when_one_has_no_backup(self):
        desk = Desk("salc", "AB BC CD AE:200 EC:200 BF:200 FD:200", [OC48])
        assert sorted(desk.paths(desk.ask("AD", 12, 1))) == ["ABFD", "AECD"]

    @pytest.mark.parametrize(("taken", "extra"), [(1, 6), (40, 2)])
    def test_backup_gets_all_that_there_is_room_for_until_it_is_needed(self, taken, extra):
        desk = Desk("salc", "AB AC CB", [OC48], slots=1)
        desk.occupy("AC", 0, taken)
        made = desk.ask("AB", 12, 0.5)
        assert (made.legs[1].mbps, made.legs[1].extra_mbps) == (6000, extra * 1000)
        assert desk.paths(desk.ask("AC", 42 - taken)) == ["AC"]
        assert desk.ledger.connections[made.id].legs[1].extra_mbps == 0

    def test_without_reclaim_the_backup_keeps_it(self):
        desk = Desk("salc:reclaim=false", "AB AC CB", [OC48], slots=1)
        desk.occupy("AC", 0, 40)
        assert gbps(desk.ask("AB", 12, 0.5)) == [12, 8]


class TestSbSrrwa:
    @pytest.mark.parametrize(
        ("km", "size", "modes"),
        [(2000, 5, ["100G"]), (2500, 5, ["40G"]), (2600, 25, ["10G"] * 3)],
    )
    def test_takes_the_highest_rate_and_inverse_multiplexes(self, km, size, modes):
        desk = Desk("sb-srrwa", f"AB:{km}", ALGIN)
        assert desk.modes(desk.ask("AB", size)) == modes

    @pytest.mark.parametrize(("selection", "path"), [("least-used", "ACB"), ("least-cost", "AB")])
    def test_selection_comes_before_the_way(self, selection, path):
        desk = Desk(f"sb-srrwa:selection={selection}", "AB AC CB", ALGIN)
        desk.ask("AB", 5)
        assert desk.paths(desk.ask("AB", 5)) == [path]

    @pytest.mark.parametrize(
        ("order", "hops", "added"),
        [("shtg+shn+mhtg", 1, 1), ("shtg+mhtg+shn", 2, 0), ("shtg+mhn+shn", 2, 2)],
    )
    def test_order_of_the_ways(self, order, hops, added):
        desk = Desk(f"sb-srrwa:order={order}", "AB BC", ALGIN)
        desk.ask("AB", 5), desk.ask("BC", 5)
        assert (len(desk.ask("AC", 5).lightpaths), len(desk.ledger.lightpaths) - 2) == (hops, added)

    def test_protects_each_lightpath_between_its_own_ends(self):
        desk = Desk("sb-srrwa:order=mhtg+shn", "AB BC AD:300 DB:300 BE:300 EC:300", ALGIN)
        first, second = desk.occupy("AB", 0), desk.occupy("BC", 0)
        desk.occupy("AD", 0), desk.occupy("EC", 0)
        made = desk.ask("AC", 5, 1)
        assert desk.paths(made) == ["ABC", "ADB", "BEC"]
        assert [leg.protects_lightpath for leg in made.legs] == ["", first, second]

    def second_backup(self, sharing, size, route="ACB"):
        """Two connections on fixed routes, the first of 4 Gb/s with its backup through D."""
        desk = Desk(f"sb-srrwa:sharing={sharing}", "AB AC:150 CB AD DB", ALGIN)
        first = desk.ask("AB", 4, 1, route=("A", "B"))
        avoid = ("AB",) if route == "ACB" else ("AC",)
        second = desk.ask("AB", size, 1, route=tuple(route), exclude_links=avoid)
        return desk, desk.ledger.te_link(first.legs[1].lightpaths[0]), second.legs[1]

    @pytest.mark.parametrize(
        ("sharing", "size", "shared", "firm"),
        [
            ("fine", 9, 9, 0),
            ("coarse", 9, 9, 0),
            ("fixed", 3, 4, 0),
            ("fixed", 9, 4, 9),
            ("dedicated", 3, 0, 7),
        ],
    )
    def test_sharing_capacity(self, sharing, size, shared, firm):
        _, te_link, _ = self.second_backup(sharing, size)
        assert (te_link.spare, te_link.reserved) == (shared * 1000, firm * 1000)

    def test_joint_working_lightpaths_do_not_share(self):
        assert self.second_backup("fine", 3, "AB")[2].role is Role.DEDICATED_BACKUP

    @pytest.mark.parametrize(
        ("sharing", "size", "groomed"),
        [("fine", 9, True), ("coarse", 3, True), ("coarse", 9, False)],
    )
    def test_coarse_growth_closes_a_lightpath_to_grooming(self, sharing, size, groomed):
        desk, te_link, _ = self.second_backup(sharing, size)
        assert (desk.ask("AB", 1, route=tuple("ADB")).id in te_link.users) == groomed


@pytest.mark.parametrize(
    ("policy", "offered"),
    [
        ("ksp-ff", "any dedicated"),
        ("salc", "any dedicated"),
        ("ds-mlr", "any multipath"),
        ("sb-srrwa", "any dedicated shared"),
        ("sb-srrwa:sharing=dedicated", "any dedicated"),
        ("reach-adapt", ""),
    ],
)
@pytest.mark.parametrize("scheme", Scheme)
@pytest.mark.parametrize("grooming", Grooming)
def test_a_scheme_is_offered_or_refused(policy, offered, scheme, grooming):
    desk = Desk(policy, THREE_WAYS, ALGIN, grooming=grooming)
    if scheme.value in offered.split():
        assert len(desk.ask("AB", 5, 0.5, scheme).legs) > 1
    else:
        assert desk.refusal("AB", 5, 0.5, scheme) is Reason.UNSUPPORTED
