"""Replies as a proxy in front of the scheduler may frame them, and the ways to the scheduler."""

import asyncio
import base64
import contextlib
import itertools
import random
import socket
import ssl
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from relay import Direction

import paceline
from paceline import AsyncClient, Client, Unreachable, UntrustedScheduler
from paceline._http import Connection, Link, StreamedBody, connection
from paceline._http.with_h11 import H11
from paceline._http.with_stdlib import HttpClient


@pytest.fixture(params=[H11, HttpClient])
def library(request, monkeypatch):
    """Runs a test with each of the two libraries."""
    monkeypatch.setattr(connection, "_best_library", lambda: request.param)


@contextlib.contextmanager
def connected():
    """Gives a connection, and the socket at its other end."""
    ours, theirs = socket.socketpair()
    with ours, theirs:
        yield Connection(Link(ours), "host"), theirs


def reply_to(sent):
    """The status, the body, and whether the connection can be used again."""
    with connected() as (ours, theirs):
        theirs.sendall(sent)
        theirs.shutdown(socket.SHUT_WR)
        reply = ours.request("GET", "/", {}, None)
        return reply.status, reply.read(), ours.prepare_next_request()


@pytest.mark.usefixtures("library")
@pytest.mark.parametrize(
    ("sent", "read"),
    [
        (b"HTTP/1.1 200 OK\r\nCONTENT-LENGTH: 2\r\n\r\nhi", (200, b"hi", True)),
        (
            b"HTTP/1.1 200 \r\nTransfer-Encoding: Chunked\r\n\r\n1\r\nh\r\n1\r\ni\r\n0\r\n\r\n",
            (200, b"hi", True),
        ),
        (b"HTTP/1.1 204 No Content\r\n\r\n", (204, b"", True)),
        (b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 204 No Content\r\n\r\n", (204, b"", True)),
        (b"HTTP/1.1 502 Bad Gateway\r\n\r\nuntil the end", (502, b"until the end", False)),
        (b"HTTP/1.1 200 OK\r\nConnection: Close\r\nContent-Length: 0\r\n\r\n", (200, b"", False)),
        (b"HTTP/1.0 200 OK\r\nContent-Length: 2\r\n\r\nhi", (200, b"hi", False)),
    ],
)
def test_a_body_ends_where_its_headers_say(sent, read):
    assert reply_to(sent) == read


@pytest.mark.usefixtures("library")
def test_bytes_after_a_body_are_no_part_of_it():
    assert reply_to(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nhi there")[:2] == (200, b"hi")


@pytest.mark.usefixtures("library")
@pytest.mark.parametrize(
    "whole",
    [
        b"HTTP/1.1 200 OK\r\nA: b\r\nContent-Length: 9\r\n\r\n123456789",
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n1\r\n!\r\n0",
        b"SSH-2.0-OpenSSH\r\n\r\n\r\n",
    ],
)
def test_a_reply_that_breaks_off_is_never_taken_for_a_whole_one(whole):
    for length in range(len(whole)):
        with pytest.raises(ConnectionError):
            reply_to(whole[:length])


@pytest.mark.usefixtures("library")
def test_a_body_is_the_same_however_it_is_cut_into_chunks_and_reads():
    for seed in range(100):
        chance = random.Random(seed)
        chunks = [chance.randbytes(chance.randint(1, 3000)) for _ in range(chance.randint(0, 10))]
        framed = b"".join(b"%x\r\n%b\r\n" % (len(chunk), chunk) for chunk in chunks)
        with connected() as (ours, theirs):
            theirs.sendall(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + framed + b"0\r\n\r\n")
            reply = ours.request("GET", "/", {}, None)
            left = b"".join(chunks)
            while left:
                length = chance.randint(1, 5000)
                assert reply.read(length) == left[:length], seed
                left = left[length:]
            assert reply.read(1) == b""
            assert ours.prepare_next_request()


@pytest.mark.usefixtures("library")
def test_what_came_before_a_break_is_read_and_the_connection_is_not_used_again():
    with connected() as (ours, theirs):
        theirs.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nhi")
        theirs.shutdown(socket.SHUT_WR)
        reply = ours.request("GET", "/", {}, None)
        assert reply.read(5) == b"hi"
        with pytest.raises(ConnectionError):
            reply.read(5)
        assert not ours.prepare_next_request()


@pytest.mark.usefixtures("library")
def test_a_refusal_is_read_although_the_body_could_not_be_sent():
    with connected() as (ours, theirs):

        def blocks():
            yield b"1"
            theirs.sendall(b"HTTP/1.1 413 Too Large\r\nContent-Length: 2\r\n\r\nno")
            theirs.shutdown(socket.SHUT_RDWR)
            yield b"2"

        reply = ours.request("PUT", "/", {}, StreamedBody(2, blocks()))
        assert (reply.status, reply.read(), ours.prepare_next_request()) == (413, b"no", False)


@pytest.mark.usefixtures("library")
def test_headers_are_the_same_wherever_the_packets_end():
    sent = b"HTTP/1.1 200 OK\r\nEmpty:\r\nName:  Some Value\r\nContent-Length: 2\r\n\r\nhi"
    for cut in range(1, len(sent)):
        with connected() as (ours, _theirs):
            ours.link.receive = iter([sent[:cut], sent[cut:]]).__next__
            reply = ours.request("GET", "/", {}, None)
            assert (reply.header("empty"), reply.exact_header("name"), reply.read()) == (
                "",
                "Some Value",
                b"hi",
            )


@pytest.mark.usefixtures("library")
def test_endless_headers_are_refused():
    with connected() as (ours, _theirs):
        packets = itertools.chain([b"HTTP/1.1 200 OK\r\nName: "], itertools.repeat(b"x" * 10_000))
        ours.link.receive = packets.__next__
        with pytest.raises(ConnectionError):
            ours.request("GET", "/", {}, None)


@pytest.mark.usefixtures("library")
def test_a_silent_server_causes_a_timeout():
    with connected() as (ours, _theirs):
        ours.link.silence_seconds = 0.01
        with pytest.raises(TimeoutError):
            ours.request("GET", "/", {}, None)


def test_an_id_cannot_add_to_a_request(client):
    with pytest.raises(ValueError, match="an id has only"):
        client.job("a HTTP/1.1\r\nX: y").status()


def ask_blocking(*arguments, **options):
    with Client(*arguments, **options) as client:
        return client.stats()


def ask_on_a_loop(*arguments, **options):
    async def ask():
        async with AsyncClient(*arguments, **options) as client:
            return await client.stats()

    return asyncio.run(ask())


either_client = pytest.mark.parametrize("ask", [ask_blocking, ask_on_a_loop])


@contextlib.contextmanager
def serving(handle):
    """Gives the address of a server that calls `handle` with one connection after another."""

    def serve():
        while True:
            try:
                accepted, _ = listener.accept()
            except OSError:
                return
            with accepted, contextlib.suppress(OSError):
                handle(accepted)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield f"127.0.0.1:{listener.getsockname()[1]}"
        finally:
            listener.shutdown(socket.SHUT_RDWR)
            thread.join(60)


@either_client
@pytest.mark.parametrize("shows_the_authority", [False, True])
def test_a_server_that_is_not_the_tokens_gets_no_byte(ask, shows_the_authority, fleet, tmp_path):
    certify = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -subj /CN=x"
    chain = subprocess.run(certify.split(), cwd=tmp_path, check=True, capture_output=True).stdout
    if shows_the_authority:
        chain += (fleet.folder / "data/certs/ca.pem").read_bytes()
    (tmp_path / "chain").write_bytes(chain)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "chain", tmp_path / "key")
    received = []

    def record(accepted):
        with context.wrap_socket(accepted, server_side=True) as secured:
            received.append(secured.recv(1000))

    with serving(record) as address, pytest.raises(UntrustedScheduler):
        ask(address, fleet.token)
    assert not any(received)


@either_client
def test_https_proxy_is_used_with_its_password_unless_no_proxy_names_the_host(ask, fleet, monkeypatch):
    heads = []

    def tunnel(accepted):
        heads.append(accepted.recv(1000).decode())
        if base64.b64encode(b"ann:p@ss").decode() not in heads[-1]:
            accepted.sendall(b"HTTP/1.1 407 Who\r\nContent-Length: 0\r\n\r\n")
            return
        with socket.create_connection(("127.0.0.1", int(fleet.address.split(":")[1]))) as scheduler:
            accepted.sendall(b"HTTP/1.1 200 Connected\r\n\r\n")
            replies = threading.Thread(target=Direction().carry, args=(scheduler, accepted))
            replies.start()
            Direction().carry(accepted, scheduler)
            replies.join()

    with serving(tunnel) as proxy:
        monkeypatch.setenv("no_proxy", "")
        monkeypatch.setenv("HTTPS_PROXY", f"http://ann:p%40ss@{proxy}")
        assert ask(fleet.address, fleet.token)["slots"] == 2
        assert heads[-1].startswith(f"CONNECT {fleet.address} ")
        assert fleet.token not in "".join(heads)

        monkeypatch.setenv("HTTPS_PROXY", f"http://ann:wrong@{proxy}")
        with pytest.raises(Unreachable, match=r"HTTPS_PROXY refused .* 407"):
            ask(fleet.address, fleet.token)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        assert ask(fleet.address, fleet.token)["slots"] == 2


@either_client
def test_a_scheduler_is_found_by_its_name(ask, fleet):
    assert ask(fleet.address.replace("127.0.0.1", "localhost"), fleet.token)["slots"] == 2


def test_a_forked_child_leaves_its_parents_connection_alone(fleet):
    script = """if True:
        import os, paceline
        client = paceline.Client()
        client.stats()
        child = os.fork()
        key = "parent" if child else "child"
        for number in range(50):
            client.xcom_push(key, [key, number], namespace="fork")
            assert client.xcom_pull(key, namespace="fork") == [key, number]
        assert not child or os.wait()[1] == 0
    """
    subprocess.run([sys.executable, "-c", script], env=fleet.env, check=True, timeout=60)


def test_a_tasks_xcom_needs_only_the_standard_library(fleet, bare_fleet, tmp_path):
    """The first URL is a scheduler of another authority, so this also verifies and moves on."""
    (tmp_path / "paceline").symlink_to(Path(paceline.__file__).parent)
    script = """if True:
        import importlib.util, os
        from paceline._context import values_for_task
        assert not importlib.util.find_spec("h11")
        values = values_for_task({**os.environ, "PACELINE_CA_CERT": ""})
        for value in ("small", "large" * 10_000):
            values.push("key", value, "bare", None)
            assert values.pull("key", None, "bare") == value
        assert values.pull("missing", "default", "bare") == "default"
    """
    urls = f"{bare_fleet.address},{fleet.address}"
    env = {"PACELINE_URL": urls, "PACELINE_TOKEN": fleet.token}
    subprocess.run([sys.executable, "-S", "-c", script], cwd=tmp_path, env=env, check=True, timeout=60)


def test_importing_the_package_imports_no_http_library():
    script = "import sys, paceline; print(*{'h11', 'greenlet', 'http.client'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout == b"\n"
