"""An HTTPS server on loopback that passes requests on to the scheduler, and keeps each with its reply."""

import base64
import contextlib
import http.server
import json
import re
import ssl
import threading
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .processes import run
from .scheduler import Reply, Request, Scheduler

#: One request and its reply, as a line of a recording holds them.
Exchange = dict[str, Any]


class Proxy:
    """It passes on one request at a time, and never lets the scheduler wait.

    So the exchanges are in the order in which they took effect, and can be replayed one after another.
    """

    def __init__(self, scheduler: Scheduler, folder: Path) -> None:
        self._scheduler = scheduler
        self._lock = threading.Lock()
        self.exchanges: list[Exchange] = []
        #: Called before a request is passed on. It may block, to hold that request back.
        self.on_request: Callable[[Request], None] = lambda request: None

        self.certificate = folder / "proxy.pem"
        self._server = _Server(("127.0.0.1", 0), _Handler)
        self._server.answer = self._answer
        self._server.socket = _tls(self.certificate).wrap_socket(self._server.socket, server_side=True)
        self.url = f"https://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def take(self) -> list[Exchange]:
        """The exchanges since the last call."""
        with self._lock:
            taken = self.exchanges
            self.exchanges = []
        return taken

    def stop(self) -> None:
        self._server.shutdown()

    def _answer(self, request: Request) -> Reply:
        self.on_request(request)
        path_without_wait = re.sub(r"\bwait=[\d.]+", "wait=0", request.path)
        if path_without_wait != request.path:
            # The caller would otherwise ask again without a pause.
            time.sleep(0.05)
        with self._lock:
            reply = self._scheduler.send(request._replace(path=path_without_wait))
            self.exchanges.append(exchange(request, reply))
        return reply


def exchange(request: Request, reply: Reply) -> Exchange:
    # An XCom value is stored as it was sent, so its spaces must be kept.
    is_verbatim = request.method == "PUT"
    return {
        "method": request.method,
        "path": request.path,
        "token": request.token,
        "request_type": request.content_type,
        "request": {"text": request.body.decode()} if is_verbatim else _body(request.body),
        "status": reply.status,
        "reply_type": reply.content_type,
        "reply": _body(reply.body),
    }


def write(exchanges: list[Exchange], path: Path) -> None:
    path.write_text("".join(json.dumps(each, separators=(",", ":")) + "\n" for each in exchanges))


def _body(content: bytes) -> dict[str, Any]:
    """A body in the most readable form that holds it."""
    with contextlib.suppress(ValueError):
        # A file whose one line is a number is text, although it parses as JSON.
        if not content.endswith(b"\n"):
            return {"json": json.loads(content.decode())}
    if content.isascii() and b"\0" not in content and len(content) < 4096:
        return {"text": content.decode()}
    return {"zlib_base64": base64.b64encode(zlib.compress(content)).decode()}


def _tls(certificate: Path) -> ssl.SSLContext:
    """Makes a self-signed certificate, which the recorded programs are then told to trust."""
    key = certificate.with_suffix(".key")
    command = ["openssl", "req", "-x509", "-nodes", "-subj", "/CN=recorder"]
    command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
    run([*command, "-keyout", key, "-out", certificate])
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    return context


class _Server(http.server.ThreadingHTTPServer):
    answer: Callable[[Request], Reply]


class _Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    server: _Server

    def handle(self) -> None:
        # A worker hangs up when it leaves, and the scheduler is away while it restarts.
        with contextlib.suppress(OSError):
            super().handle()

    def log_message(self, *_: Any) -> None:
        """The exchanges are the log."""

    def _pass_on(self) -> None:
        token = self.headers["Authorization"].removeprefix("Bearer ")
        request = Request(self.command, self.path, token, self._read_body(), self.headers["Content-Type"])
        reply = self.server.answer(request)
        self.send_response(reply.status)
        if reply.content_type:
            self.send_header("Content-Type", reply.content_type)
        self.send_header("Content-Length", str(len(reply.body)))
        self.end_headers()
        self.wfile.write(reply.body)

    def _read_body(self) -> bytes:
        if self.headers["Transfer-Encoding"] != "chunked":
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = b""
        while size := int(self.rfile.readline(), 16):
            body += self.rfile.read(size)
            self.rfile.readline()
        self.rfile.readline()
        return body

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = _pass_on
