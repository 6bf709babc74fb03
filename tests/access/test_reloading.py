"""Tokens and certificates change under a running daemon."""

import shutil
import signal
import ssl

import aiohttp
import grpc
import pytest

from controller.access.tls import Tls
from tests.support.certificates import issue
from tests.support.daemon import Client, failure, running_daemon
from tests.support.networks import network
from tests.support.plant import eventually
from wavekeeper.v1 import simulator_pb2, simulator_pb2_grpc

RING = network("AX XB AY YB")


async def code_of(call):
    try:
        await call
    except grpc.aio.AioRpcError as error:
        return error.code().name
    return "OK"


def inspect_plant(channel, token):
    stub, request = (
        simulator_pb2_grpc.SimulatorServiceStub(channel),
        simulator_pb2.InspectPlantRequest(),
    )
    return stub.InspectPlant(request, metadata=[("authorization", f"Bearer {token}")])


async def test_tokens_and_quotas_reload_and_a_broken_file_changes_nothing(tmp_path):
    (tokens := tmp_path / "tokens").write_text(
        "old operator secret-old\nacme tenant secret-acme gbps=1\n"
    )
    async with (
        running_daemon(tmp_path, "--tokens", tokens, network=RING) as daemon,
        grpc.aio.insecure_channel(daemon.devices) as simulator,
        aiohttp.ClientSession(f"http://{daemon.http}") as session,
    ):
        old, new, acme = (Client(daemon.channel, f"secret-{x}") for x in ("old", "new", "acme"))

        async def reload_has_failed():
            reply = await session.get("/metrics", headers={"Authorization": "Bearer secret-new"})
            return "wavekeeper_reload_failed 1.0" in await reply.text()

        watch = old.WatchEvents()
        await watch.read()
        assert await code_of(acme.create("c", "AB", 2)) == "RESOURCE_EXHAUSTED"
        tokens.write_text("new operator secret-new\nacme tenant secret-acme gbps=2\n")
        await eventually(lambda: code_of(new.GetStatus()), "OK")
        assert await code_of(old.GetStatus()) == "UNAUTHENTICATED"
        await acme.create("c", "AB", 2)
        assert (await failure(watch.read()))[0] == "UNAUTHENTICATED"
        await eventually(lambda: code_of(inspect_plant(simulator, "secret-new")), "OK")
        assert await code_of(inspect_plant(simulator, "secret-old")) == "UNAUTHENTICATED"

        tokens.write_text("")  # as good as no tokens, which would let everyone in
        daemon.process.send_signal(signal.SIGHUP)
        await eventually(reload_has_failed)
        assert "lists no token" in (await daemon.logged("not reloaded"))["problem"]
        assert await code_of(daemon.client.GetStatus()) == "UNAUTHENTICATED"
        tokens.write_text("new read-only secret-new\n")
        await eventually(reload_has_failed, False)
        assert await code_of(new.DeleteConnection(id="acme/c")) == "PERMISSION_DENIED"
        assert "secret-" not in daemon.log_file.read_text()


async def test_certificates_and_their_authority_reload_on_every_listener(tmp_path):
    first, second = (issue(tmp_path / name, "server", "client") for name in ("first", "second"))
    pki = shutil.copytree(first, tmp_path / "pki")
    flags = ["--tls-cert", pki / "server.pem", "--tls-key", pki / "server.key"]

    def channel_to(address, own, trusted):
        tls = Tls(own / "client.pem", own / "client.key", trusted / "ca.pem")
        fresh = [("grpc.use_local_subchannel_pool", 1)]
        return grpc.aio.secure_channel(address, tls.channel_credentials(), fresh)

    async def let_in(own, trusted):
        async with (
            channel_to(daemon.grpc, own, trusted) as controller,
            channel_to(daemon.devices, own, trusted) as simulator,
        ):
            calls = Client(controller).GetStatus(), inspect_plant(simulator, "")
            return [await code_of(call) == "OK" for call in calls]

    async def scrape(own, trusted):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(trusted / "ca.pem")
        context.load_cert_chain(own / "client.pem", own / "client.key")
        async with aiohttp.ClientSession() as session:
            return (await session.get(f"https://{daemon.http}/metrics", ssl=context)).status

    flags += ["--tls-client-ca", pki / "ca.pem"]
    async with running_daemon(tmp_path, *flags, network=RING) as daemon:
        shutil.copy(second / "server.pem", pki)  # its key has not come yet
        await daemon.logged("not reloaded")
        assert (await let_in(first, first), await scrape(first, first)) == ([True, True], 200)

        shutil.copytree(second, pki, dirs_exist_ok=True)
        await eventually(lambda: let_in(second, second), [True, True])
        assert await scrape(second, second) == 200
        assert await let_in(first, second) == [False, False]
        with pytest.raises(aiohttp.ClientError):
            await scrape(first, second)
        async with channel_to(daemon.grpc, second, second) as channel:
            assert (await Client(channel).create("c", "AB", 1)).connection.delivered_gbps == 1
