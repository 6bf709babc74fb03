"""`wavekeeper simulate`, against theory and against traces worked out by hand."""

import csv
import json
import tracemalloc

import pytest
from click.testing import CliRunner

from controller.cli.main import wavekeeper
from controller.formats.documents import write_message
from controller.messages.networks import network_to_proto
from controller.model.errors import InvalidInput
from controller.model.network import Grooming
from controller.policies.registry import POLICIES
from tests.support.networks import network
from tests.support.outside import CASES, audit, read_message
from wavekeeper.v1.service_pb2 import Snapshot


def simulate(network, line):
    words = ["simulate", "--json", "--network", str(network), *line.split()]
    result = CliRunner().invoke(wavekeeper, words, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


@pytest.fixture
def one_link(tmp_path):
    plant = network("AB", slots=4, grooming=Grooming.NONE)
    write_message(path := tmp_path / "link.json", network_to_proto(plant))
    return path


def test_one_link_blocks_as_erlang_b_says(one_link):
    expected = 1.0
    for channels in range(1, 5):
        expected = 3 * expected / (channels + 3 * expected)
    found = simulate(
        one_link, "--load 3 --requests 3000 --two-way --policy ksp-ff --replications 6 --jobs 1"
    )
    assert abs(found["blocked_ratio"] - expected) < 2 * found["ci95"]["blocked_ratio"] < 0.05
    assert found["mean_cost"] == pytest.approx(4 * 3 * (1 - expected), rel=0.05)


def test_a_trace_is_replayed_exactly(one_link, tmp_path):
    rows = ["0,10,A,B,100", "1,2,A,B,300", "2,9,A,B,50", "4,9,A,B,150"]
    (trace := tmp_path / "t.csv").write_text(
        "\n".join(["arrival,holding,source,destination,gbps", *rows])
    )
    found = simulate(one_link, f"--trace {trace} --warmup 1 --out {tmp_path / 'end.json'}")
    assert (found["requests"], found["bandwidth_blocked_ratio"]) == (3, 0.1)
    assert found["blocked_by_cause"] == {"no_spectrum": pytest.approx(1 / 3)}
    assert found["mean_cost"] == pytest.approx((2 * 16 + 1 * 4) / 3)
    assert audit(read_message(tmp_path / "end.json", Snapshot))["lightpaths"] == 3


def test_the_default_blocks_far_less_than_first_fit():
    line = "--load 171.75 --requests 3000 --warmup 1000 --policy ksp-ff --policy default --jobs 1"
    first_fit, default = simulate(CASES / "nsfnet-elastic.json", line)["points"]
    assert 0.03 < first_fit["blocked_ratio"] < 0.08
    assert default["blocked_ratio"] < 0.0125


def test_a_sweep_gives_the_same_figures_on_any_number_of_cores(one_link, tmp_path):
    line = "--load 2:4:1 --requests 200 --replications 2"
    files = f"--csv {tmp_path / 'f.csv'} --plot {tmp_path / 'f.png'}"
    assert simulate(one_link, f"{line} --jobs 2 {files}") == simulate(one_link, f"{line} --jobs 1")
    assert [
        row["erlang"] for row in csv.DictReader((tmp_path / "f.csv").read_text().splitlines())
    ] == ["2.0", "3.0", "4.0"]
    assert (tmp_path / "f.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_ends_in_a_state_that_passes_the_audit(policy, tmp_path):
    ratio = "0" if policy == "reach-adapt" else "0,0.6,1"
    line = (
        f"--load 100 --requests 250 --ratio {ratio} --policy {policy} --out {tmp_path / 'end.json'}"
    )
    simulate(CASES / "eon-mlr.json", line)
    assert audit(read_message(tmp_path / "end.json", Snapshot))["connections"] > 50


def test_mixes_take_units():
    plain, spelled = (
        simulate("nsfnet", f"--load 9 --requests 30 {mixes}")
        for mixes in ("--gbps 100:3,1200:1 --ratio 0.6", "--gbps 100G:3,1.2T:1 --ratio 60%")
    )
    assert plain == spelled


def test_cuts_cost_availability_where_there_is_no_way_round(one_link):
    found = simulate(one_link, "--load 1 --requests 300 --cuts 5 1")
    assert found["cuts"] > 10
    assert 0.5 < found["availability"] < 1


def test_von_traffic(tmp_path):
    simulate("nsfnet", f"--load 4 --requests 12 --von 3-4 --ratio 1 --out {tmp_path / 'end.json'}")
    audit(snapshot := read_message(tmp_path / "end.json", Snapshot))
    assert snapshot.vons


def test_memory_does_not_grow_with_the_requests(one_link):
    def peak(requests):
        tracemalloc.start()
        simulate(one_link, f"--load 3 --requests {requests} --policy ksp-ff")
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(100)
    assert peak(8000) < peak(1000) + 200_000


@pytest.mark.parametrize(
    "line", ["--load nan", "--load 1 --ratio 2", "--load 1 --warmup 9", "--load 1 --gbps 9-1"]
)
def test_bad_traffic_is_refused(one_link, line):
    with pytest.raises(InvalidInput, match=line.split()[-2]):
        simulate(one_link, f"--requests 9 {line}")
