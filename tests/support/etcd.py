"""A real etcd cluster on loopback."""

import socket
import subprocess
from contextlib import ExitStack, contextmanager

from controller.access.tls import Tls
from controller.store.etcd_cluster import Cluster, pb
from tests.support.outside import program


@contextmanager
def running_etcd(folder, members=3, pki=None):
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
