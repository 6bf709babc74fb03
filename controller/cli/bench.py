"""What `cut`, `repair` and `fault` share: the way to the simulator's bench, and naming links."""

import functools
import re
import ssl
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
import grpc

from controller.model.errors import InvalidInput, WavekeeperError, unknown
from wavekeeper.v1 import simulator_pb2 as pb
from wavekeeper.v1.network_pb2 import Network
from wavekeeper.v1.simulator_pb2_grpc import SimulatorServiceStub

Bench = SimulatorServiceStub
DEFAULT_SIM = "127.0.0.1:9339"
FILE = click.Path(exists=True, dir_okay=False, path_type=Path)

_SECONDS = 30
_CHANNEL_OPTIONS = (("grpc.max_receive_message_length", 64 << 20), ("grpc.enable_http_proxy", 0))


def with_bench(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options that reach a simulator, and its bench as the first argument."""

    @click.option(
        "--sim", default=DEFAULT_SIM, show_default=True, metavar="ADDR", help="The simulator."
    )
    @click.option("--tls-ca", type=FILE, help="Use TLS, and trust this authority.")
    @identity_options
    @functools.wraps(command)
    def connected(
        sim: str,
        tls_ca: Path | None,
        tls_cert: Path | None,
        tls_key: Path | None,
        token_file: Path | None,
        **options: Any,
    ) -> None:
        if tls_ca or tls_cert or tls_key:
            certificate, key = read_identity(tls_cert, tls_key)
            pems = (read_authority("--tls-ca", tls_ca), key, certificate)
            credentials = grpc.ssl_channel_credentials(*[pem.encode() or None for pem in pems])
            channel = grpc.secure_channel(sim, credentials, _CHANNEL_OPTIONS)
        else:
            channel = grpc.insecure_channel(sim, _CHANNEL_OPTIONS)
        with channel:
            bench = Bench(channel)
            token = read_token(token_file)
            metadata = [("authorization", f"Bearer {token}")] if token else []
            for name, call in vars(bench).items():
                setattr(bench, name, functools.partial(call, timeout=_SECONDS, metadata=metadata))
            try:
                command(bench, **options)
            except grpc.RpcError as error:
                if error.code() is grpc.StatusCode.INVALID_ARGUMENT:
                    raise InvalidInput("simulator", str(error.details())) from None
                if error.code() is grpc.StatusCode.UNAVAILABLE:
                    problem = "is it running, and do the TLS options match?"
                    raise WavekeeperError(f"no simulator answers at {sim}; {problem}") from None
                raise WavekeeperError(f"the simulator at {sim}: {error.details()}") from None

    return connected


def identity_options(command: Callable[..., None]) -> Callable[..., None]:
    for name, summary in (
        ("--token-file", "Holds the simulator's bearer token."),
        ("--tls-key", "The key of --tls-cert."),
        ("--tls-cert", "This side's certificate, as PEM."),
    ):
        command = click.option(name, type=FILE, help=summary)(command)
    return command


def read_identity(certificate: Path | None, key: Path | None) -> tuple[str, str]:
    if not certificate and not key:
        return "", ""
    if not certificate or not key:
        raise InvalidInput("--tls-cert", "goes together with --tls-key")
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        problem = f"{certificate} and {key} are not a PEM certificate and its unencrypted key"
        raise InvalidInput("--tls-cert", problem) from None
    return certificate.read_text("latin-1"), key.read_text("latin-1")


def read_authority(option: str, file: Path | None) -> str:
    if not file:
        return ""
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(file)
    except ssl.SSLError:
        raise InvalidInput(option, f"{file} holds no PEM certificate") from None
    return file.read_text("latin-1")


def read_token(file: Path | None) -> str:
    if not file:
        return ""
    token = file.read_text("utf-8-sig", errors="replace").strip()
    if not re.fullmatch(r"[!-~]{1,4096}", token):
        raise InvalidInput("--token-file", f"{file} must hold one word of printable ASCII")
    return token


def inspect(bench: Bench) -> pb.InspectPlantResponse:
    return bench.InspectPlant(pb.InspectPlantRequest())


def named_links(network: Network, words: Sequence[str], srlgs: Sequence[str] = ()) -> list[str]:
    """The links that some link ids, or the names of two nodes, and some groups stand for."""
    links, nodes = {link.id: link for link in network.links}, [node.id for node in network.nodes]
    if not words and not srlgs:
        raise InvalidInput("links", "name some links, two neighbouring nodes, or a --srlg")
    groups = {group for link in links.values() for group in link.srlgs}
    for group in set(srlgs) - groups:
        raise unknown("--srlg", "shared-risk group", group, groups)
    found = [name for name, link in links.items() if not set(srlgs).isdisjoint(link.srlgs)]
    if all(word in links for word in words):
        return list(dict.fromkeys([*words, *found]))
    if len(words) == 2 and any(word in nodes for word in words):
        return list(dict.fromkeys([*_between(network, nodes, words), *found]))
    stranger = next(word for word in words if word not in links)
    if stranger in nodes:
        raise InvalidInput("links", f"{stranger!r} is a node; name two nodes, or only links")
    raise unknown("links", "link", stranger, links)


def _between(network: Network, nodes: list[str], ends: Sequence[str]) -> list[str]:
    for end in ends:
        if end not in nodes:
            raise unknown("links", "node", end, nodes)
    if found := [link.id for link in network.links if {link.a, link.b} == set(ends)]:
        return found
    near = {
        end for link in network.links if ends[0] in (link.a, link.b) for end in (link.a, link.b)
    }
    others = ", ".join(sorted(near - {ends[0]})) or "no node"
    raise InvalidInput(
        "links", f"no link joins {ends[0]} and {ends[1]}; {ends[0]} is joined to {others}"
    )
