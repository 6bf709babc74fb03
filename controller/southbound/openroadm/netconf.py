"""One NETCONF session over SSH, which comes back by itself. ncclient blocks, so it gets threads."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import paramiko
from lxml import etree
from ncclient import NCClientError, manager, transport
from ncclient.operations import RaiseMode, RPCError
from ncclient.transport.errors import AuthenticationError, SSHUnknownHostError

from controller.model.errors import WavekeeperError
from controller.southbound.driver import Refused, Unreachable
from controller.southbound.inventory import SshAccess
from controller.southbound.openroadm import xml_data
from controller.southbound.openroadm.xml_data import Element

_T = TypeVar("_T")
BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"
_RETRY_SECONDS = 1.0
# Devices lock an account that fails to log in too often.
_LOGIN_RETRY_SECONDS = 30.0

# At its lower levels ncclient logs whole messages, and a device's configuration holds passwords.
# Its failures reach the operator as errors of ours.
logging.getLogger("ncclient").setLevel(logging.CRITICAL)


class NetconfSession:
    """`on_news` runs on the event loop, and is told whether the configuration may have changed."""

    def __init__(self, access: SshAccess, timeout: float, on_news: Callable[[bool], None]) -> None:
        # Goes up with each new connection, after which the device may have rebooted.
        self.generation = 0
        self.capabilities: list[str] = []
        self._access = access
        self._timeout = timeout
        self._on_news = on_news
        self._manager: Any = None
        self._session: Any = None
        self._connecting: asyncio.Task[None] | None = None
        self._failure: WavekeeperError | None = None
        self._retry_at = 0.0
        self._subscribed = False

    async def get(self, subtree: Element) -> Element:
        """The reply's `data`, with state."""
        return await self._call(lambda peer: peer.get(("subtree", subtree)).data_ele)

    async def get_config(self, subtree: Element) -> Element:
        filter_ = ("subtree", subtree)
        return await self._call(lambda peer: peer.get_config("running", filter_).data_ele)

    async def edit(self, edits: Sequence[Element]) -> None:
        """Make each edit take effect before the next is sent, all under one lock."""
        await self._call(partial(_edit, edits))

    async def subscribe(self) -> None:
        """Once for each connection. A device that sends no notifications is only polled."""
        await self._connected()
        if not self._subscribed:
            self._subscribed = True
            await self._call(_subscribe)

    async def close(self) -> None:
        self._retry_at, self._failure = float("inf"), Unreachable("the session is closed")
        if self._connecting:
            self._connecting.cancel()
        await self._hang_up()

    async def _call(self, work: Callable[[Any], _T]) -> _T:
        peer = await self._connected()
        try:
            return await _in_thread(partial(work, peer))
        except RPCError as error:
            raise Refused(" ".join(str(error.message or error.tag).split())) from None
        except (NCClientError, OSError, EOFError, paramiko.SSHException, etree.LxmlError) as error:
            if peer is self._manager:
                await self._hang_up()
            raise Unreachable(f"the session has ended: {type(error).__name__}") from None

    async def _connected(self) -> Any:
        """A device that has failed to answer fails at once, while it is tried again meanwhile."""
        if self._manager is not None and self._manager.connected:
            return self._manager
        if (not self._connecting or self._connecting.done()) and time.monotonic() >= self._retry_at:
            self._connecting = asyncio.create_task(self._connect())
        if self._connecting and not self._failure:
            await asyncio.wait([self._connecting])
        if self._failure:
            raise type(self._failure)(*self._failure.args)
        return self._manager

    async def _connect(self) -> None:
        handler = manager.make_device_handler(None)
        self._session = session = transport.SSHSession(handler)
        self._manager = None
        try:
            await _in_thread(partial(_log_in, session, self._access, self._timeout))
        except (Refused, Unreachable) as error:
            await self._hang_up()
            wait = _LOGIN_RETRY_SECONDS if isinstance(error, Refused) else _RETRY_SECONDS
            self._failure, self._retry_at = error, time.monotonic() + wait
            return
        session.add_listener(_Listener(session, asyncio.get_running_loop(), self._on_news))
        self._manager = manager.Manager(session, handler, timeout=self._timeout)
        self._manager.raise_mode = RaiseMode.ERRORS
        self.capabilities = list(session.server_capabilities)
        self.generation += 1
        self._failure, self._subscribed = None, False

    async def _hang_up(self) -> None:
        session, self._session, self._manager = self._session, None, None
        if session is not None and session.transport is not None:
            await _in_thread(session.close)


class _Listener(transport.SessionListener):  # type: ignore[misc]
    """It runs on the session's thread."""

    def __init__(
        self, session: Any, loop: asyncio.AbstractEventLoop, on_news: Callable[[bool], None]
    ) -> None:
        self._session = session
        self._loop, self._on_news = loop, on_news

    def callback(self, root: tuple[str, Any], raw: str) -> None:
        if etree.QName(root[0]).localname != "notification":
            return
        while self._session.take_notification(False, None):  # or ncclient would keep them all
            pass
        parser = etree.XMLParser(resolve_entities=False, recover=True)
        notification = etree.fromstring(raw.encode(), parser)
        kinds = {etree.QName(each).localname for each in notification.iterchildren("{*}*")}
        if kinds.isdisjoint(("change-notification", "netconf-config-change")):
            self._report(False)
        elif str(self._session.id) not in xml_data.texts(notification, "session-id"):
            self._report(True)

    def errback(self, error: Exception) -> None:
        self._report(False)

    def _report(self, configuration_changed: bool) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._on_news, configuration_changed)


def _log_in(session: Any, access: SshAccess, timeout: float) -> None:
    try:
        with suppress(FileNotFoundError):
            session.load_known_hosts(str(access.known_hosts))
        session.connect(
            access.host,
            access.port,
            timeout,
            username=access.username,
            password=access.password or None,
            key_filename=access.key_file and str(access.key_file),
            allow_agent=False,
            look_for_keys=False,
        )
    except SSHUnknownHostError:
        shown = session.transport.get_remote_server_key().fingerprint
        raise Refused(
            f"its SSH host key, {shown}, is not in {access.known_hosts}; if that is the right key, "
            f"add what `ssh-keyscan -p {access.port} {access.host}` prints"
        ) from None
    except AuthenticationError as error:
        if "timeout" in str(error):  # ncclient keeps only the text of the cause
            raise Unreachable("it did not answer the login in time") from None
        raise Refused(f"it does not accept the login of {access.username!r}") from None
    except paramiko.hostkeys.InvalidHostKey:
        raise Refused(f"{access.known_hosts} has a line that is no host key") from None
    except (NCClientError, OSError, EOFError, ValueError, paramiko.SSHException) as error:
        raise Unreachable(str(error) or type(error).__name__) from None


def _subscribe(peer: Any) -> None:
    # Without :interleave, a session that has subscribed can do nothing else.
    if all(name in peer.server_capabilities for name in (":notification", ":interleave")):
        for stream in ("OPENROADM", "NETCONF"):
            with suppress(RPCError):
                peer.create_subscription(stream_name=stream)
                return


def _edit(edits: Sequence[Element], peer: Any) -> None:
    target = "candidate" if ":candidate" in peer.server_capabilities else "running"
    peer.lock(target)
    try:
        for edit in edits:
            config = etree.Element(f"{{{BASE}}}config", nsmap={None: BASE})
            config.append(edit)
            peer.edit_config(etree.tostring(config, encoding="unicode"), target=target)
            if target == "candidate":
                peer.commit()
    except RPCError:
        if target == "candidate":
            peer.discard_changes()
        peer.unlock(target)
        raise
    peer.unlock(target)


async def _in_thread(work: Callable[[], _T]) -> _T:
    """Not in asyncio's pool: a few devices that hang would fill it, and hold up the exit."""
    result: Future[_T] = Future()

    def run() -> None:
        if result.set_running_or_notify_cancel():
            try:
                result.set_result(work())
            except Exception as error:
                result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return await asyncio.wrap_future(result)
