import pytest
from google.protobuf import json_format

from controller.formats.documents import write_message
from controller.formats.network_files import load_network
from controller.messages.networks import network_to_proto
from controller.model.errors import InvalidInput
from tests.support.outside import read_message
from wavekeeper.v1 import network_pb2, service_pb2


def test_what_is_written_is_protobuf_json_and_reads_back(tmp_path):
    message, path = network_to_proto(load_network("nsfnet")), tmp_path / "out.json"
    write_message(path, message)
    assert '"slot_ghz"' in path.read_text()
    assert json_format.Parse(path.read_text(), network_pb2.Network()) == message
    assert read_message(path, network_pb2.Network) == message
    assert list(tmp_path.iterdir()) == [path]


def test_writing_keeps_a_link_and_the_mode(tmp_path):
    real, link = tmp_path / "real.json", tmp_path / "link.json"
    real.touch(0o600)
    link.symlink_to(real)
    write_message(link, network_pb2.Network(name="x"))
    assert link.is_symlink()
    assert '"x"' in real.read_text()
    assert real.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_yaml_as_written_by_hand(tmp_path, encoding):
    path = tmp_path / "spec.yaml"
    text = (
        "source: NO\r\ndestination: 010\r\ngbps: 1.5T\r\nprotection: {ratio: 60%, scheme: shared}"
    )
    path.write_bytes(text.encode(encoding))
    assert read_message(path, service_pb2.ConnectionSpec) == service_pb2.ConnectionSpec(
        source="NO",
        destination="010",
        gbps=1500,
        protection={"ratio": 0.6, "scheme": "SCHEME_SHARED"},
    )


def test_anchors_and_merges(tmp_path):
    path = tmp_path / "n.yaml"
    path.write_text("modes:\n- &m {id: a, gbps: 10}\n- {id: b, <<: *m}\n")
    modes = read_message(path, network_pb2.Network).modes
    assert [(mode.id, mode.gbps) for mode in modes] == [("a", 10), ("b", 10)]


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.json", '{"nodes": [\n{"id": "a"},\n{"idd": 1}]}', r"line 3, nodes\[1\].idd: .*'id'"),
        ("a.json", '{"slots": 1,\n"slots": 2}', "line 2: the key 'slots' is used twice"),
        ("a.json", '{"slot_ghz": 1,\n"slotGhz": 2}', "together with 'slot_ghz'"),
        ("a.json", '{\n"slots": -1}', "line 2, slots: must be a whole number"),
        ("a.json", '{"name": "\\ud800"}', "name: must be text"),
        ("a.json", '{"name":\n}', "line 2, column 1: not valid JSON"),
        ("a.json", "[" * 100_000, "nests deeper"),
        ("a.json", "[" * 70 + "]" * 70, "nests deeper"),
        ("a.json", " ", "is empty"),
        ("a.yaml", "links:\n- id: a\n  km: far\n", r"line 3, links\[0\].km: 'far' is not a number"),
        ("a.yaml", "name: a\nname: b\n", "line 2: the key 'name' is used twice"),
        ("a.yaml", "name: a\n---\nname: b\n", "second YAML document"),
        ("a.yaml", "nodes: &n [*n]", "no finished anchor"),
        ("a.yaml", "name: !!python/object:os.x a", "tag"),
        ("a.yaml", BOMB, "aliases stand for more than"),
        ("a.yaml", "[" * 1000, "nests deeper"),
    ],
    ids=lambda value: value[:20],
)
def test_errors_name_their_place(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InvalidInput, match=f"{name}.*{message}"):
        read_message(tmp_path / name, network_pb2.Network)
