"""States as releases have stored them."""

import sqlite3
from contextlib import closing
from pathlib import Path

from tests.support.daemon import running_daemon


async def test_format_1_opens_whole(tmp_path):
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(tmp_path / "state" / "journal.sqlite")) as db:
        db.executescript(Path(__file__).with_name("format_1.sql").read_text())
    async with running_daemon(tmp_path) as daemon:
        await daemon.client.settle()
        snapshot, status = await daemon.client.export(), await daemon.client.GetStatus()
        events = (await daemon.client.ListEvents(changes_only=True)).events
        delivered = await daemon.bench.delivered()
    (tenant,) = snapshot.vons
    assert dict(tenant.hosts) == {"a": "A", "b": "B"}
    assert delivered == {
        "dedicated": 40_000,
        "shared": 10_000,
        "one-way": 2500,
        tenant.connections[0]: 100_000,
    }
    specs = {each.id: each.spec for each in snapshot.connections}
    assert (specs["dedicated"].priority, specs["dedicated"].protection.ratio) == (3, 0.5)
    assert specs["one-way"].unidirectional
    assert specs["one-way"].constraints.max_latency_ms == 5
    assert snapshot.network.links[-1].id == "SZ"
    assert (status.drained_links, status.restoration_frozen) == (["SZ"], True)
    assert [event.subject for event in events][-3:] == ["one-way", "shared", "dedicated"]
