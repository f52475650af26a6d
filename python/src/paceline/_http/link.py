"""A TCP connection, with or without TLS. Its socket never blocks: all waiting is left to `_waiting`."""

from __future__ import annotations

import contextlib
import os
import socket
import ssl
import sys
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from .. import _sockets, _waiting

T = TypeVar("T")

_CONNECT_SECONDS = 5
#: The most that one read of a TLS socket gives.
_RECORD_BYTES = 16 << 10
_RECORDS_AT_ONCE = 8
#: The most of a streamed body that may wait in this machine's kernel to be sent.
_UNSENT_BYTES = 256 << 10
#: Windows numbers the errors of sockets from here, and `os.strerror` knows none of them.
_FIRST_WINDOWS_SOCKET_ERROR = 10_000


class Link:
    """One caller uses it at a time. The next may be on another thread or event loop."""

    def __init__(self, sock: socket.socket) -> None:
        sock.setblocking(False)
        self._socket = sock
        #: How long the other end may take no bytes and give none, before `TimeoutError` is raised.
        self.silence_seconds: float = _CONNECT_SECONDS
        #: Whether the last thing done was to send. The answer is hardly there yet, so a read waits first.
        self._has_just_sent = False

    @classmethod
    def open(cls, host: str, port: int) -> Link:
        """Tries each of the host's addresses, and raises the last one's error."""
        *others, last = _addresses_of(host, port)
        for address in others:
            with contextlib.suppress(OSError):
                return cls._open_address(address)
        return cls._open_address(last)

    @classmethod
    def _open_address(cls, found: tuple[Any, ...]) -> Link:
        family, kind, protocol, _name, address = found
        sock = socket.socket(family, kind, protocol)
        try:
            link = cls(sock)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with contextlib.suppress(BlockingIOError):
                sock.connect(address)
            link._wait(is_for_writing=True)
            if code := sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                raise OSError(code, _text_of_error(code))
        except BaseException:
            sock.close()
            raise
        return link

    def start_tls(self, context: ssl.SSLContext, host: str) -> None:
        """Returns when the context has verified the other end."""
        secured = context.wrap_socket(self._socket, server_hostname=host, do_handshake_on_connect=False)
        self._socket = secured
        self._when_ready(secured.do_handshake)

    def certificates(self) -> list[bytes]:
        """The certificates that the other end has shown, as DER."""
        secured: Any = self._socket
        if hasattr(secured, "get_unverified_chain"):
            return list(secured.get_unverified_chain())
        # The method is public only from Python 3.13.
        chain = secured._sslobj.get_unverified_chain()
        return [ssl.PEM_cert_to_DER_cert(each.public_bytes()) for each in chain]

    def send(self, content: bytes) -> None:
        unsent = memoryview(content)
        while unsent:
            _waiting.give_way()
            count = self._when_ready(self._socket.send, unsent, is_for_writing=True)
            unsent = unsent[count:]
        self._has_just_sent = True

    def receive(self) -> bytes:
        """Waits for bytes. They are empty if the other end has closed."""
        if self._has_just_sent:
            self._has_just_sent = False
            self._wait(is_for_writing=False)
        _waiting.give_way()
        records = [self._when_ready(self._socket.recv, _RECORD_BYTES)]
        # A full record suggests that more has arrived, and a large block is cheaper to parse.
        while len(records[-1]) == _RECORD_BYTES and len(records) < _RECORDS_AT_ONCE:
            try:
                records.append(self._socket.recv(_RECORD_BYTES))
            except (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
                break
        return b"".join(records)

    def has_something_to_read(self) -> bool:
        return _sockets.wait(self._socket.fileno(), is_for_writing=False, timeout=0)

    def keep_queue_short(self) -> None:
        """On a slow link, megabytes in the kernel's queue would look like a server that has fallen silent."""
        # Not every system has this option.
        if hasattr(socket, "TCP_NOTSENT_LOWAT"):
            with contextlib.suppress(OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, _UNSENT_BYTES)

    def close(self) -> None:
        self._socket.close()

    def _when_ready(self, operation: Callable[..., T], *arguments: object, is_for_writing: bool = False) -> T:
        """Repeats an operation until the socket is ready for it. TLS may need to read in order to write."""
        while True:
            try:
                return operation(*arguments)
            except ssl.SSLWantReadError:
                needs_to_write = False
            except ssl.SSLWantWriteError:
                needs_to_write = True
            except BlockingIOError:
                needs_to_write = is_for_writing
            self._wait(needs_to_write)

    def _wait(self, is_for_writing: bool) -> None:
        if not _waiting.wait_for_socket(self._socket.fileno(), is_for_writing, self.silence_seconds):
            raise TimeoutError("timed out")


def _text_of_error(code: int) -> str:
    if sys.platform == "win32" and code >= _FIRST_WINDOWS_SOCKET_ERROR:
        import ctypes

        return ctypes.FormatError(code)
    return os.strerror(code)


def _addresses_of(host: str, port: int) -> Sequence[tuple[Any, ...]]:
    """A name is looked up off the event loop, since the system's resolver blocks."""
    with contextlib.suppress(socket.gaierror):
        return socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=socket.AI_NUMERICHOST)
    return _waiting.off_loop(lambda: socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
