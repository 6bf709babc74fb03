import json
import random
import re
import subprocess
import sys
from itertools import combinations

import networkx as nx
import pytest

from controller.formats.network_files import BUILT_IN, PRESETS, load_network
from controller.model.network import Link, Mode, Network, Node
from controller.model.plausibility import implausible
from controller.model.topology import Topology
from controller.routing.survey import survey
from tests.support.outside import ROOT

LINKS = "a,b,km\nA,B,10\nB,C,10\nC,A,10\nC,D,10\nD,E,10\nD,E,20\nE,A,9000\n"


def network_command(*arguments):
    command = [sys.executable, "-m", "controller", "network", *arguments]
    return subprocess.run(command, input=LINKS, capture_output=True, text=True, check=False)


def test_convert_prints_only_the_network(tmp_path):
    done = network_command("convert", "-", "--equipment", "mixed-line-rate")
    (tmp_path / "n.json").write_text(done.stdout)
    network = load_network(tmp_path / "n.json")
    assert (len(network.links), network.slots) == (7, 80)
    assert done.stderr == "Read -: 5 nodes, 7 links, 9,070.0 km; no shared-risk groups\n"


def test_check_reports_weak_points():
    report = json.loads(network_command("check", "--network", "-", "--json").stdout)
    assert (report["bridges"], report["beyond_reach"]) == (["C-D"], ["E-A"])
    assert report["unprotectable_pairs"] == [[a, b] for a in "ABC" for b in "DE"]
    done = network_command("check", "-", "--strict")
    assert done.returncode == 1
    assert "Pairs that cannot be protected: 6 of 10\n  between D, E and any other" in done.stdout


def test_check_flags_lengths_that_contradict_the_coordinates(tmp_path):
    nodes = [{"id": name, "latitude": 50 + n, "longitude": 7} for n, name in enumerate("ABC")]
    links = [
        {"id": a + b, "a": a, "b": b, "km": km}
        for a, b, km in (("A", "B", 1.25), ("B", "C", 130), ("C", "A", 2800))
    ]
    (tmp_path / "n.json").write_text(json.dumps({"nodes": nodes, "links": links}))
    done = network_command("check", str(tmp_path / "n.json"), "--strict")
    assert done.returncode == 1
    assert "values: 2\n  Warning: link AB is 1.25 km, but its ends are 111.2 km" in done.stdout


@pytest.mark.parametrize("name", BUILT_IN)
def test_what_no_real_network_has(name):
    for preset in (None, *PRESETS):
        assert implausible(load_network(name, preset)) == []
    odd = Network(
        "",
        (Node("A", 0, 0), Node("B")),
        (Link("metres", "A", "B", 80_000),),
        (Mode("mbps", 100_000_000, 50_000), Mode("short", 100_000, 50_000, reach_km=1.2)),
        12,
        8000,
    )
    subjects = ["link metres", "node A", "mode mbps", "mode short", "a slot"]
    assert [" ".join(each.split()[:2]) for each in implausible(odd)] == subjects


def test_convert_takes_its_format_from_the_name_and_its_columns_from_flags(tmp_path):
    out = tmp_path / "n.graphml"
    network_command("convert", "-", "--out", str(out), "--unit", "km=metres")
    assert nx.read_graphml(out).size("km") == pytest.approx(9.07)
    done = network_command("convert", "-", "--column", "km=lenght")
    assert (done.returncode, "unknown field 'lenght'" in done.stderr) == (2, True)


def test_loading_a_built_in_network_imports_nothing_heavy():
    code = (
        "import sys; from controller.formats.network_files import load_network;"
        "load_network('coronet');"
        "print({'networkx', 'python_calamine', 'yaml', 'charset_normalizer'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("seed", range(60))
def test_the_survey_agrees_with_trying_every_two_routes(seed):
    rng, names = random.Random(seed), "ABCDEF"
    links = [
        Link(
            f"l{number}",
            *rng.sample(names, 2),
            rng.choice([10] * 9 + [999]),
            tuple(group for group in "xyz" if rng.random() < 0.2 * (seed % 2)),
        )
        for number in range(rng.randint(5, 11))
    ]
    mode = Mode("m", 1000, 50_000, reach_km=100)
    found = survey(Topology(Network("", tuple(map(Node, names)), tuple(links), (mode,), 50_000, 8)))

    graph = nx.MultiGraph([(link.a, link.b, link, {}) for link in links if link.km < 100])
    graph.add_nodes_from(names)

    def protectable(a, b):
        risks = [
            {risk for _, _, link in path for risk in (link.id, *link.srlgs)}
            for path in nx.all_simple_edge_paths(graph, a, b)
        ]
        return any(one.isdisjoint(other) for one, other in combinations(risks, 2))

    wanted = {pair for pair in combinations(names, 2) if not protectable(*pair)}
    assert {tuple(sorted(pair)) for pair in found.unprotectable()} == wanted
    assert found.unprotectable_count == len(wanted)
    assert set(found.bridges) == {
        link.id
        for a, b, link in graph.edges(keys=True)
        if not nx.has_path(nx.restricted_view(graph, [], [(a, b, link)]), a, b)
    }


def test_the_manuals_example_prints_what_the_manual_shows(tmp_path):
    page = (ROOT / "docs/formats.md").read_text()
    for name, text in re.findall(r"as `(\S+)`:\n\n```csv\n(.*?)```", page, re.S):
        (tmp_path / name).write_text(text)
    sessions = re.findall(r"```console\n\$ wavekeeper (.*?)\n(.*?)```", page, re.S)
    assert len(sessions) == 2
    for arguments, shown in sessions:
        command = [sys.executable, "-m", "controller", *arguments.split(), "--time-limit", "2"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.stderr.startswith(shown.removesuffix("...\n"))
