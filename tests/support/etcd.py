"""A real etcd cluster on loopback."""

import socket
import subprocess
from contextlib import ExitStack, closing, contextmanager

import pytest
from aetcd.rpc import rpc_pb2_grpc

from controller.access.tls import Tls
from controller.store.etcd_cluster import Cluster, EtcdRefused, beyond, parse_url, pb, put
from tests.support.outside import program


@contextmanager
def running_etcd(folder, members=3, pki=None, options=None):
    """Yields its address without a prefix, and its processes. `pki` turns on mutual TLS."""
    with ExitStack() as stack:
        sockets = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(2 * members)
        ]
        addresses = [f"127.0.0.1:{each.getsockname()[1]}" for each in sockets]
    clients, peers, processes = addresses[:members], addresses[members:], []
    try:
        for index, (client, peer) in enumerate(zip(clients, peers, strict=True)):
            url = f"{'https' if pki else 'http'}://{client}"
            flags = {
                "name": f"m{index}",
                "data-dir": folder / f"etcd{index}",
                "listen-client-urls": url,
                "advertise-client-urls": url,
                "listen-peer-urls": f"http://{peer}",
                "initial-advertise-peer-urls": f"http://{peer}",
                "initial-cluster": ",".join(f"m{n}=http://{each}" for n, each in enumerate(peers)),
            }
            flags |= options or {}
            if pki:
                flags |= {"cert-file": pki / "etcd.pem", "key-file": pki / "etcd.key"}
                flags |= {"trusted-ca-file": pki / "ca.pem", "client-cert-auth": "true"}
            command = [program("etcd"), *(f"--{flag}={value}" for flag, value in flags.items())]
            processes.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        tls = Tls(pki / "etcd.pem", pki / "etcd.key", pki / "ca.pem") if pki else Tls()
        cluster = Cluster(clients, tls)
        cluster.call(
            lambda member, **how: member.kv.Range(pb.RangeRequest(key=b"x"), **how), patience=60
        )
        cluster.close()
        yield f"etcd://{','.join(clients)}", processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


class Neighbour:
    """Another client of the same etcd, which fills its quota, and an operator who clears it."""

    def __init__(self, url):
        self.cluster = Cluster(parse_url(url)[0], Tls())

    def fill(self):
        with pytest.raises(EtcdRefused, match="is full"):
            for index in range(1000):
                self.cluster.transact([], [put(b"junk%d" % index, bytes(100_000))], [])

    def make_room(self):
        def clear(member, **how):
            junk = pb.DeleteRangeRequest(key=b"junk", range_end=beyond(b"junk"))
            revision = member.kv.DeleteRange(junk, **how).header.revision
            member.kv.Compact(pb.CompactionRequest(revision=revision, physical=True), **how)
            maintenance = rpc_pb2_grpc.MaintenanceStub(member.channel)
            maintenance.Defragment(pb.DefragmentRequest(), **how)
            for raised in maintenance.Alarm(pb.AlarmRequest(action="GET"), **how).alarms:
                off = {"action": "DEACTIVATE", "memberID": raised.memberID, "alarm": raised.alarm}
                maintenance.Alarm(pb.AlarmRequest(**off), **how)

        self.cluster.call(clear, timeout=30)


@contextmanager
def small_etcd(folder):
    """One member with a quota of 1 MB. Yields its address, and a `Neighbour`."""
    # It measures its size after every write, rather than ten times a second.
    options = {"quota-backend-bytes": 1_000_000, "backend-batch-limit": 1}
    with running_etcd(folder, 1, options=options) as (url, _):
        neighbour = Neighbour(url)
        with closing(neighbour.cluster):
            yield url, neighbour
