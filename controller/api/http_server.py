"""Probes and metrics over HTTP."""

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from controller.access.tokens import Unauthenticated
from controller.api.gate import Credentials, Gate
from controller.api.metrics import StateCollector


def credentials_of(request: web.Request) -> Credentials:
    certificate = request.get_extra_info("peercert") or {}
    subject = dict(pair for part in certificate.get("subject", ()) for pair in part)
    return Credentials(
        request.headers.get("Authorization", ""),
        subject.get("commonName", ""),
        request.headers.get("X-Request-Id", ""),
    )


def application(gate: Gate) -> web.Application:
    daemon = gate.daemon
    daemon.meters.registry.register(StateCollector(daemon))

    async def healthz(request: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(request: web.Request) -> web.Response:
        return (
            web.Response(text="ok\n")
            if daemon.engine
            else web.Response(text="not leading\n", status=503)
        )

    async def metrics(request: web.Request) -> web.Response:
        try:
            gate.admit(credentials_of(request))
        except Unauthenticated as error:
            return web.Response(
                text=f"{error}\n", status=401, headers={"WWW-Authenticate": "Bearer"}
            )
        body = generate_latest(daemon.meters.registry)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    app = web.Application()
    app.add_routes(
        [web.get("/healthz", healthz), web.get("/readyz", readyz), web.get("/metrics", metrics)]
    )
    return app
