"""A TCP relay on loopback, which counts the bytes of each direction and can limit their rate."""

import contextlib
import socket
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass

BLOCK_BYTES = 64 * 1024
#: A limited link may catch up by this much, so that sleeping too long does not lower its rate.
CATCH_UP_SECONDS = 0.01


class Direction:
    """One direction of the link, which all its connections share."""

    def __init__(self, bytes_per_second: float | None) -> None:
        self._bytes_per_second = bytes_per_second
        self._lock = threading.Lock()
        self._free_at = 0.0
        #: All that has passed, with the overhead of TLS and HTTP.
        self.total_bytes = 0

    def carry(self, source: socket.socket, target: socket.socket) -> None:
        """Returns when the source has ended, or either side has broken off."""
        with contextlib.suppress(OSError):
            while block := source.recv(BLOCK_BYTES):
                self._admit(len(block))
                target.sendall(block)
        with contextlib.suppress(OSError):
            target.shutdown(socket.SHUT_WR)

    def _admit(self, size: int) -> None:
        with self._lock:
            self.total_bytes += size
            if self._bytes_per_second is None:
                return
            now = time.monotonic()
            self._free_at = max(self._free_at, now - CATCH_UP_SECONDS) + size / self._bytes_per_second
            delay = self._free_at - now
        time.sleep(max(0, delay))


@dataclass(frozen=True)
class Relay:
    port: int
    to_scheduler: Direction
    from_scheduler: Direction


@contextlib.contextmanager
def relay_to(scheduler_port: int, bytes_per_second: float | None) -> Iterator[Relay]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        relay = Relay(listener.getsockname()[1], Direction(bytes_per_second), Direction(bytes_per_second))
        acceptor = threading.Thread(target=_accept, args=(listener, relay, scheduler_port), daemon=True)
        acceptor.start()
        try:
            yield relay
        finally:
            # Closing the listener would not wake the thread that waits in `accept`.
            listener.shutdown(socket.SHUT_RDWR)
            acceptor.join()


def _accept(listener: socket.socket, relay: Relay, scheduler_port: int) -> None:
    with contextlib.suppress(OSError):
        while True:
            caller, _ = listener.accept()
            threading.Thread(target=_serve, args=(caller, relay, scheduler_port), daemon=True).start()


def _serve(caller: socket.socket, relay: Relay, scheduler_port: int) -> None:
    with caller, socket.create_connection(("127.0.0.1", scheduler_port)) as scheduler:
        for side in (caller, scheduler):
            side.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        requests = threading.Thread(target=relay.to_scheduler.carry, args=(caller, scheduler), daemon=True)
        requests.start()
        relay.from_scheduler.carry(scheduler, caller)
        requests.join()
