from itertools import islice

import openpyxl
import pytest

from controller.formats.demands import read_demands
from controller.formats.traces import read_trace
from controller.model.errors import InvalidInput
from controller.model.network import Link, Mode, Network, Node
from controller.model.service import ConnectionSpec, Constraints, Protection, Scheme
from controller.model.topology import Topology

NODES = ("Köln", "Łódź", "Paris", "Wien")
TOPOLOGY = Topology(
    Network(
        "line",
        tuple(map(Node, NODES)),
        tuple(Link(f"l{n}", NODES[n], NODES[n + 1], 100) for n in range(3)),
        (Mode("100G", 100_000, 50_000),),
        50_000,
        80,
    )
)
WANTED = [
    ("d1", ConnectionSpec("Köln", "Paris", 100_000, Protection(0.6))),
    ("d2", ConnectionSpec("Paris", "Wien", 2_500)),
]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "d.csv").write_bytes(text.encode(encoding))
        return tmp_path / "d.csv"

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252", "mac_roman"])
@pytest.mark.parametrize(
    "text",
    [
        "source,destination,gbps,ratio\nKöln,Paris,100,0.6\nParis,Wien,2.5",
        'The "plan, 2027\r\n\r\nSOURCE;Destination;Gbps;Ratio;\r\nköln ;Paris;100G;60%;\r\n'
        ";;;;\r\nParis;Wien;2,5;;\r\nTotal;;102,5;;\r\n",
        "From\tTo\tRate (Mb/s)\tRatio (%)\tOwner\rKöln\tParis\t100000\t60\tx\rParis\tWien\t2500\r",
    ],
)
def test_a_list_however_it_was_saved(saved, text, encoding):
    assert read_demands(saved(text, encoding), TOPOLOGY) == WANTED


def test_node_names_settle_the_code_page(saved):
    [(_, spec)] = read_demands(saved("source,destination,gbps\nŁódź,Wien,1", "cp1250"), TOPOLOGY)
    assert spec.source == "Łódź"


def test_a_workbook_with_a_cover_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Cover"])
    sheet = book.create_sheet("Demands")
    sheet.append(["Title"])
    sheet.append([None, "Source", "Destination", "Gbps", "Ratio"])
    sheet.append([None, "Köln", "Paris", "100G", 0.6])
    sheet.append([None, "Paris", "Wien", 2.5])
    book.save(tmp_path / "d.xlsx")
    assert read_demands(tmp_path / "d.xlsx", TOPOLOGY) == WANTED


def test_every_fixed_column(saved):
    text = "id,source,destination,gbps,ratio,scheme,unidirectional,modes,route\n"
    text += "x,Köln,Paris,10,1,Shared,TRUE,100G,Köln | Łódź|Paris"
    limits = Constraints(("100G",), ("Köln", "Łódź", "Paris"))
    spec = ConnectionSpec("Köln", "Paris", 10_000, Protection(1, Scheme.SHARED), limits, True)
    assert read_demands(saved(text), TOPOLOGY) == [("x", spec)]


@pytest.mark.parametrize(
    ("back", "wanted"),
    [
        ("10", [("Paris", "Wien", 10_000, False)]),
        ("", [("Paris", "Wien", 10_000, False)]),
        ("2,5", [("Paris", "Wien", 10_000, True), ("Wien", "Paris", 2_500, True)]),
    ],
)
def test_a_matrix(saved, back, wanted):
    path = saved(f"Traffic\n;Paris;Wien;Total\nParis;-;10;10\nWien;{back};0;9\nTotal;1;2;3")
    specs = [spec for _, spec in read_demands(path, TOPOLOGY)]
    assert [(*spec.ends, spec.mbps, spec.unidirectional) for spec in specs] == wanted


HEAD = "source,destination,gbps"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"Title\n{HEAD}\n\nPariss,Wien,1", "row 4, source: unknown node 'Pariss'.*'Paris'"),
        (f"{HEAD}\nParis,Wien,1\nWien,Wien,1", "row 3, destination: must differ"),
        (f"{HEAD}\nParis,Wien,2,5", "row 2: has more cells"),
        (f"{HEAD}\nParis,Wien,-1", "row 2, gbps: must be above 0"),
        (f"{HEAD},ratoi\nParis,Wien,1,1", "unknown column 'ratoi'; did you mean 'ratio'"),
        (f"{HEAD},id\nParis,Wien,1,a\nParis,Wien,1,a", "row 3, id: 'a' is used twice"),
        (f"{HEAD},route\nParis,Wien,1,Paris|Wien\nKöln,Wien,1,Paris|Wien", "row 3, route: must"),
        (",Paris,Wien,Kölm\nParis,,1,1", "row 1, column 4: unknown node 'Kölm'.*'Köln'"),
        (HEAD, "holds no demands"),
        ("Paris,Wien,1", "needs a header"),
    ],
)
def test_errors_name_their_row(saved, text, message):
    with pytest.raises(InvalidInput, match=message):
        read_demands(saved(text), TOPOLOGY)


def test_a_trace_is_read_as_it_is_needed(saved):
    rows = "".join(f"{n},5;2;Paris;Wien;10\n" for n in range(3000))
    path = saved(f"arrival;holding;source;destination;gbps\n{rows}7;2;Paris;Wien;10\n")
    trace = read_trace(path, TOPOLOGY)
    assert list(islice(trace, 3000))[1] == (1.5, 2, "d2", ConnectionSpec("Paris", "Wien", 10_000))
    with pytest.raises(InvalidInput, match=r"row 3002, arrival: .*sort"):
        next(trace)
