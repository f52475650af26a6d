"""Replies as a proxy in front of the scheduler may frame them."""

import http.client
import socket

import pytest

from paceline._http import Reply


def reply_to(sent):
    ours, theirs = socket.socketpair()
    with ours, theirs:
        theirs.sendall(sent)
        theirs.shutdown(socket.SHUT_WR)
        with Reply(ours) as reply:
            reply.begin()
            return reply.status, reply.read(), reply.will_close


@pytest.mark.parametrize(
    ("sent", "read"),
    [
        (b"HTTP/1.1 200 OK\r\nCONTENT-LENGTH: 2\r\n\r\nhi there", (200, b"hi", False)),
        (
            b"HTTP/1.1 200 \r\nTransfer-Encoding: Chunked\r\n\r\n1\r\nh\r\n1\r\ni\r\n0\r\n\r\n",
            (200, b"hi", False),
        ),
        (b"HTTP/1.1 204 No Content\r\n\r\n", (204, b"", False)),
        (b"HTTP/1.1 502 Bad Gateway\r\n\r\nuntil the end", (502, b"until the end", True)),
        (b"HTTP/1.1 200 OK\r\nConnection: Close\r\nContent-Length: 0\r\n\r\n", (200, b"", True)),
    ],
)
def test_a_body_ends_where_its_headers_say(sent, read):
    assert reply_to(sent) == read


@pytest.mark.parametrize(
    "sent",
    [
        b"",
        b"SSH-2.0-OpenSSH\r\n",
        b"HTTP/1.1 200 OK\r\nContent-Le",
        b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhi",
    ],
)
def test_a_reply_that_breaks_off_is_never_taken_for_a_whole_one(sent):
    with pytest.raises(http.client.HTTPException):
        reply_to(sent)


def test_an_id_cannot_add_to_a_request(client):
    with pytest.raises(ValueError, match="an id has only"):
        client.job("a HTTP/1.1\r\nX: y").status()
