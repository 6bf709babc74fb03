"""Tokens, roles, TLS and the audit trail."""

import asyncio
import ssl
from types import SimpleNamespace

import aiohttp
import grpc
import pytest

from controller.access.tls import Tls
from controller.access.tokens import AccessRole, Caller, digest, read_tokens
from controller.api import gate
from controller.api.server import check_exposure
from controller.model.errors import InvalidInput
from tests.support.certificates import issue
from tests.support.daemon import Client, failure, running_daemon
from tests.support.networks import network

RING = network("AX XB AY YB")


async def test_roles_hold_on_every_listener_and_no_secret_is_logged(tmp_path):
    tokens = tmp_path / "tokens"
    tokens.write_text("noc operator secret-one\ngrafana read-only secret-two\n")
    async with running_daemon(tmp_path, "--tokens", tokens, network=RING) as daemon:
        operator, reader, stranger = (
            Client(daemon.channel, f"secret-{n}") for n in ("one", "two", "six")
        )
        await operator.create("c", "AB", 1)
        assert await reader.state("c") == ("ACTIVE", 1)
        assert (await failure(reader.DeleteConnection(id="c")))[0] == "PERMISSION_DENIED"
        for call in (
            stranger.GetStatus(),
            daemon.client.export(),
            daemon.client.ApplySnapshot(),
            daemon.plant.CutLinks(),
        ):
            assert (await failure(call))[0] == "UNAUTHENTICATED"
        async with aiohttp.ClientSession(f"http://{daemon.http}") as session:
            assert (await session.get("/readyz")).status == 200
            assert (await session.get("/metrics")).status == 401
            headers = {"Authorization": "Bearer secret-two"}
            assert (await session.get("/metrics", headers=headers)).status == 200
        (change,) = (await reader.ListEvents(changes_only=True)).events
        assert (change.actor, change.subject) == ("noc", "c")
        assert "secret-" not in daemon.log_file.read_text()


async def test_mutual_tls_on_every_listener(tmp_path):
    pki = issue(tmp_path / "pki", "server", "orchestrator")
    flags = (
        "--tls-cert",
        pki / "server.pem",
        "--tls-key",
        pki / "server.key",
        "--tls-client-ca",
        pki / "ca.pem",
    )
    known = Tls(pki / "orchestrator.pem", pki / "orchestrator.key", pki / "ca.pem")
    async with running_daemon(tmp_path, *flags, network=RING) as daemon:
        async with grpc.aio.secure_channel(daemon.grpc, known.channel_credentials()) as channel:
            await Client(channel).create("c", "AB", 1)
            assert (await Client(channel).ListEvents(changes_only=True)).events[
                0
            ].actor == "orchestrator"
        anonymous = Tls(authority=pki / "ca.pem").channel_credentials()
        async with grpc.aio.secure_channel(daemon.grpc, anonymous) as channel:
            for call in (
                Client(channel).GetStatus(),
                daemon.client.GetStatus(),
                daemon.plant.CutLinks(),
            ):
                assert (await failure(call))[0] == "UNAVAILABLE"
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(pki / "ca.pem")
        async with aiohttp.ClientSession(f"https://{daemon.http}") as session:
            with pytest.raises(aiohttp.ClientError):
                await session.get("/metrics", ssl=context)
            context.load_cert_chain(known.certificate, known.key)
            assert (await session.get("/metrics", ssl=context)).status == 200


def test_beyond_loopback_needs_authentication_over_tls_or_the_flag():
    def settings(certificate=None, tokens=(), insecure=False):
        tls = SimpleNamespace(certificate=certificate, authority=None)
        return SimpleNamespace(tls=tls, tokens=tokens, insecure=insecure)

    check_exposure("--listen", "127.0.0.1", settings())
    for allowed in (settings("pem", ["token"]), settings(insecure=True)):
        check_exposure("--listen", "0.0.0.0", allowed)
    for exposed in (settings(), settings("pem"), settings(tokens=["token"])):
        with pytest.raises(InvalidInput, match="--insecure"):
            check_exposure("--listen", "0.0.0.0", exposed)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_token_file_is_read_as_it_is_saved_and_never_quoted(tmp_path, encoding):
    file = tmp_path / "tokens"
    file.write_text("# staff\r\n\r\nnoc\tOperator  secret-one \r\n", encoding)
    assert read_tokens(file) == {digest("secret-one"): Caller("noc", AccessRole.OPERATOR)}
    file.write_text("\nnoc secret-one operator\n", encoding)
    with pytest.raises(InvalidInput, match="line 2") as caught:
        read_tokens(file)
    assert "secret" not in str(caught.value)


async def test_a_reader_that_floods_the_controller_is_the_only_one_to_be_refused(tmp_path):
    tokens = tmp_path / "tokens"
    tokens.write_text("noc operator secret-one\ngrafana read-only secret-two\n")
    async with running_daemon(tmp_path, "--tokens", tokens, network=RING) as daemon:
        operator, reader = (Client(daemon.channel, f"secret-{n}") for n in ("one", "two"))
        streams = [reader.WatchEvents() for _ in range(gate.MAX_STREAMS)]
        await asyncio.gather(*(stream.read() for stream in streams))
        assert (await failure(reader.export()))[1].reason == "OVERLOADED"
        await operator.create("c", "AB", 1)
        assert [each.id for each in (await operator.export()).connections] == ["c"]
        for stream in streams:
            stream.cancel()
