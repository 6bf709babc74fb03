"""The command line against a controller of the first release, which knows no labels."""

import asyncio

import pytest
from click.testing import CliRunner

from controller.cli.main import wavekeeper
from controller.model.errors import WavekeeperError
from tests.support.daemon import running_daemon
from tests.support.networks import network
from tests.support.release import FIRST_RELEASE, running_from, unpack_release


async def test_a_filter_that_it_would_ignore_is_refused_and_the_others_work(tmp_path):
    release = running_from(unpack_release(tmp_path / "release", FIRST_RELEASE))
    async with running_daemon(tmp_path, network=network("AB BC"), **release) as old:

        async def run(line):
            words = [*line.split(), "--server", old.grpc]
            invoke = CliRunner().invoke
            return await asyncio.to_thread(invoke, wavekeeper, words, catch_exceptions=False)

        await old.client.create("west", "AB", 10)
        await old.client.create("east", "BC", 10)
        for line in ("list --label customer=bank", "von list --label customer"):
            with pytest.raises(WavekeeperError, match="would ignore `labels`"):
                await run(line)
        listed = (await run("list --node A")).output
        assert "west" in listed and "east" not in listed
