"""One side's TLS files, checked once and offered to gRPC and aiohttp alike."""

import ssl
from dataclasses import dataclass
from pathlib import Path

import grpc

from controller.model.errors import InvalidInput


@dataclass(frozen=True)
class Tls:
    """PEM files. A listener with an `authority` demands client certificates that it signed."""

    certificate: Path | None = None
    key: Path | None = None
    authority: Path | None = None

    def __post_init__(self) -> None:
        if bool(self.certificate) != bool(self.key):
            raise InvalidInput("TLS", "a certificate and its key go together")
        self.server_context()

    def __bool__(self) -> bool:
        return bool(self.certificate or self.authority)

    def pems(self) -> tuple[bytes | None, bytes | None, bytes | None]:
        """The certificate, the key and the authority."""
        certificate, key, authority = (
            file.read_bytes() if file else None
            for file in (self.certificate, self.key, self.authority)
        )
        return certificate, key, authority

    def channel_credentials(self) -> grpc.ChannelCredentials | None:
        certificate, key, authority = self.pems()
        return grpc.ssl_channel_credentials(authority, key, certificate) if self else None

    def server_credentials(self) -> grpc.ServerCredentials | None:
        certificate, key, authority = self.pems()
        if not certificate or not key:
            return None
        return grpc.ssl_server_credentials([(key, certificate)], authority, bool(authority))

    def server_context(self) -> ssl.SSLContext | None:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            if self.authority:
                problem = f"{self.authority} holds no PEM certificate"
                context.load_verify_locations(self.authority)
                context.verify_mode = ssl.CERT_REQUIRED
            if self.certificate:
                problem = f"{self.certificate} and {self.key} are not a PEM certificate and its "
                problem += "unencrypted key"
                context.load_cert_chain(self.certificate, self.key, password="")
        except ssl.SSLError:
            raise InvalidInput("TLS", problem) from None
        return context if self.certificate else None
