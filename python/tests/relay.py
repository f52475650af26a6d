"""A TCP relay on loopback, which stands for the link between a client and a server."""

import contextlib
import socket
import threading
import time

_BLOCK_BYTES = 16 << 10


class Direction:
    """One way of the link, over all its connections."""

    def __init__(self):
        self.bytes = 0
        #: Is called with each block before it is passed on. It may wait, or break the connection by raising.
        self.on_block = lambda _block: None
        self._lock = threading.Lock()

    def once_after(self, count, action):
        """Calls `action` when this many more bytes have passed."""
        threshold = self.bytes + count
        is_done = threading.Lock()

        def on_block(_block):
            if self.bytes >= threshold and is_done.acquire(blocking=False):
                action()

        self.on_block = on_block

    def limit(self, bits_per_second):
        def on_block(block):
            with self._lock:
                time.sleep(8 * len(block) / bits_per_second)

        self.on_block = on_block

    def carry(self, source, sink):
        with contextlib.suppress(OSError):
            while block := source.recv(_BLOCK_BYTES):
                self.on_block(block)
                with self._lock:
                    self.bytes += len(block)
                sink.sendall(block)
        for end in (source, sink):
            with contextlib.suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)


def cut():
    raise ConnectionError("the test breaks this connection")


class Relay:
    def __init__(self, server_address):
        host, port = server_address.split(":")
        self._server = (host, int(port))
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.up = Direction()
        self.down = Direction()
        threading.Thread(target=self._accept_all, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept_all(self):
        with contextlib.suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client):
        with contextlib.suppress(OSError), client, socket.create_connection(self._server) as server:
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            replies = threading.Thread(target=self.down.carry, args=(server, client), daemon=True)
            replies.start()
            self.up.carry(client, server)
            replies.join()
