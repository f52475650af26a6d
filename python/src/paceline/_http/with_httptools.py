"""HTTP by httptools, which wraps Node's parser llhttp."""

import collections

import httptools

from .link import Link
from .message import Body, Head, StreamedBody

#: llhttp sets no limit of its own.
_LONGEST_HEAD_BYTES = 1 << 20


class Httptools:
    """A `Library`."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._parser = _Parser()
        #: Whether the last reply's end has been handed on.
        self._is_at_end = True

    def send(self, method: str, target: str, headers: dict[str, str], body: Body) -> None:
        fields = "".join([f"{name}: {value}\r\n" for name, value in headers.items()])
        head = f"{method} {target} HTTP/1.1\r\n{fields}\r\n".encode()
        if isinstance(body, StreamedBody):
            self._link.send(head)
            for block in body.blocks:
                self._link.send(block)
        else:
            # One write makes one packet, and wakes the server once.
            self._link.send(head + (body or b""))

    def receive_head(self) -> Head:
        self._is_at_end = False
        while True:
            part = self._next_part()
            # A reply such as "100 Continue" only announces the real one.
            if isinstance(part, Head) and part.status >= 200:
                return part

    def receive_block(self) -> bytes:
        if self._is_at_end:
            return b""
        block = self._next_part()
        assert isinstance(block, bytes)
        self._is_at_end = not block
        return block

    def prepare_next_request(self) -> bool:
        parser = self._parser
        # A reader that knows the body's length does not ask for its end.
        if parser.parts and parser.parts[0] == b"":
            self.receive_block()
        is_idle = self._is_at_end and not (parser.parts or parser.is_in_reply or parser.fault)
        return is_idle and parser.keeps_alive

    def _next_part(self) -> Head | bytes:
        parser = self._parser
        received_bytes = 0
        while not parser.parts:
            if parser.fault:
                raise ConnectionError(parser.fault)
            if received_bytes > _LONGEST_HEAD_BYTES:
                raise ConnectionError("the reply's headers are too long")
            received = self._link.receive()
            received_bytes += len(received)
            parser.feed(received)
        return parser.parts.popleft()


class _Parser:
    """Collects what httptools reports through the methods whose names start with `on_`."""

    def __init__(self) -> None:
        #: For each reply its head, the blocks of its body, and an empty block.
        self.parts: collections.deque[Head | bytes] = collections.deque()
        #: Why there will be no more parts.
        self.fault: str | None = None
        self.is_in_reply = False
        #: Whether the last head lets the connection carry another request.
        self.keeps_alive = False
        #: Whether the last head gives no length, so that its body ends when the connection does.
        self._ends_at_close = False
        self._headers: dict[bytes, bytes] = {}
        self._llhttp = httptools.HttpResponseParser(self)

    def feed(self, received: bytes) -> None:
        """No bytes mean that the other end has closed."""
        if not received:
            if self.is_in_reply and self._ends_at_close:
                self.on_message_complete()
            self.fault = "the connection was closed before the reply's end"
            return
        try:
            self._llhttp.feed_data(received)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade) as error:
            # httptools wraps whatever is raised within a callback, even Ctrl-C.
            if isinstance(error, httptools.HttpParserCallbackError) and error.__context__:
                raise error.__context__ from None
            self.fault = f"the reply is not HTTP: {error}"

    def on_message_begin(self) -> None:
        self.is_in_reply = True
        self._ends_at_close = False
        self._headers = {}

    def on_header(self, name: bytes, value: bytes) -> None:
        self._headers[name.lower()] = value.strip()

    def on_headers_complete(self) -> None:
        self.keeps_alive = self._llhttp.should_keep_alive()
        self._ends_at_close = self._headers.keys().isdisjoint((b"content-length", b"transfer-encoding"))
        self.parts.append(Head(self._llhttp.get_status_code(), self._headers))

    def on_body(self, block: bytes) -> None:
        if block:
            self.parts.append(block)

    def on_message_complete(self) -> None:
        self.is_in_reply = False
        self.parts.append(b"")
