"""HTTP by h11."""

import h11

from .link import Link
from .message import Body, Head, StreamedBody


class H11:
    """A `Library`."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._state = h11.Connection(h11.CLIENT)

    def send(self, method: str, target: str, headers: dict[str, str], body: Body) -> None:
        fields = [(name.encode(), value.encode()) for name, value in headers.items()]
        head = self._state.send(h11.Request(method=method, target=target, headers=fields))
        if isinstance(body, StreamedBody):
            self._link.send(head)
            for block in body.blocks:
                self._link.send(self._state.send(h11.Data(block)))
        elif body:
            # One write makes one packet, and wakes the server once.
            self._link.send(head + self._state.send(h11.Data(body)))
        else:
            self._link.send(head)
        # The body's length is in the head, so its end takes no bytes.
        self._state.send(h11.EndOfMessage())

    def receive_head(self) -> Head:
        event = self._next_event()
        while isinstance(event, h11.InformationalResponse):
            event = self._next_event()
        assert isinstance(event, h11.Response)
        headers = {name.lower(): value for name, value in event.headers.raw_items()}
        return Head(event.status_code, headers)

    def receive_block(self) -> bytes:
        while self._state.their_state is h11.SEND_BODY:
            event = self._next_event()
            if isinstance(event, h11.Data):
                return event.data
        return b""

    def prepare_next_request(self) -> bool:
        state = self._state
        try:
            # A reader that knows the body's length does not ask for its end.
            if state.their_state is h11.SEND_BODY:
                state.next_event()
            state.start_next_cycle()
        except h11.ProtocolError:
            return False
        unasked_bytes, is_closed = state.trailing_data
        return not (unasked_bytes or is_closed)

    def _next_event(self) -> object:
        has_closed = False
        try:
            while (event := self._state.next_event()) is h11.NEED_DATA:
                received = self._link.receive()
                has_closed = not received
                self._state.receive_data(received)
        except h11.RemoteProtocolError as error:
            if has_closed:
                raise ConnectionError("the connection was closed before the reply's end") from error
            raise ConnectionError(f"the reply is not HTTP: {str(error)[:100]}") from error
        return event
