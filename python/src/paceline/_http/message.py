"""A request's body and a reply, whichever library carries them."""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

#: What a connection raises when it breaks, or when what comes is not HTTP.
CONNECTION_ERRORS = (OSError,)


@dataclass
class StreamedBody:
    """A body that is read as it is sent, and so can be sent only once."""

    length: int
    blocks: Iterable[bytes]


Body = bytes | StreamedBody | None


class Head(NamedTuple):
    """What comes before a reply's body."""

    status: int
    #: The names are in lower case.
    headers: dict[bytes, bytes]


class Library(Protocol):
    """An HTTP library at work on one link. What it cannot parse is a `ConnectionError`."""

    def send(self, method: str, target: str, headers: dict[str, str], body: Body) -> None: ...

    def receive_head(self) -> Head: ...

    def receive_block(self) -> bytes:
        """The next bytes of the reply's body. They are empty at its end."""

    def prepare_next_request(self) -> bool:
        """Gives `False` if the link cannot carry another. It never waits."""


class Reply:
    """A reply whose body is read as it is asked for."""

    def __init__(self, head: Head, receive_block: Callable[[], bytes]) -> None:
        self.status = head.status
        self._headers = head.headers
        self._receive_block = receive_block
        #: What has come and has not been read.
        self._unread = memoryview(b"")
        #: Why no more will come.
        self._fault: OSError | None = None

    def header(self, name: str) -> str:
        """Both the name and the value are in lower case. The value is empty if the header is missing."""
        return self.exact_header(name).lower()

    def exact_header(self, name: str) -> str:
        """As `header`, but the value keeps its case."""
        return self._headers.get(name.encode(), b"").decode("latin-1")

    def read(self, length: int | None = None) -> bytes:
        """The rest of the body, or the next `length` bytes of it.

        Fewer bytes come only at the end or before a break. After a break, the next call raises.
        """
        missing = sys.maxsize if length is None else length
        pieces = []
        while missing and self._has_unread():
            piece = self._unread[:missing]
            self._unread = self._unread[len(piece) :]
            pieces.append(piece)
            missing -= len(piece)
        if self._fault and (length is None or not pieces):
            raise self._fault
        return b"".join(pieces)

    def _has_unread(self) -> bool:
        """Waits for more if all has been read."""
        if not self._unread and not self._fault:
            try:
                self._unread = memoryview(self._receive_block())
            except OSError as fault:
                self._fault = fault
        return bool(self._unread)
