"""Finds a scheduler as the command line does, and opens verified connections to it."""

import base64
import functools
import hashlib
import http.client
import ipaddress
import os
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from ._errors import PacelineError, UntrustedScheduler

_CONNECT_SECONDS = 5
# Offering this asks for the private authority's certificate from a scheduler that also has its own.
_PINNED = ["http/1.1", "paceline-pinned"]


@dataclass(frozen=True)
class Address:
    urls: tuple[str, ...]
    token: str = field(repr=False)
    ca_cert: str | None = None
    is_direct: bool = False


def find(
    url: str | None,
    token: str | None,
    ca_cert: str | os.PathLike[str] | None,
    data_dir: str | os.PathLike[str] | None,
) -> Address:
    shared = os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share")
    folder = Path(data_dir or os.environ.get("PACELINE_DATA_DIR") or Path(shared, "paceline"))
    if data_dir is None:
        url, token = url or os.environ.get("PACELINE_URL"), token or os.environ.get("PACELINE_TOKEN")
        ca_cert = ca_cert or os.environ.get("PACELINE_CA_CERT")
    token = token or _stored(folder / "admin.token")
    if not token:
        raise PacelineError(
            f"no scheduler is known: there is no PACELINE_TOKEN, and no admin.token in {folder}. "
            "Start one with `paceline up`, set PACELINE_URL and PACELINE_TOKEN, or use Client.local()"
        )
    token = token.lstrip("\ufeff").strip()
    if not re.fullmatch(r"paceline_[0-9a-fA-F]{64}_[!-~]+", token):
        raise PacelineError("this is not a whole Paceline token; copy all of it, from `paceline_` on")
    urls = (url or _stored(folder / "url") or "https://127.0.0.1:8443").split(",")
    return Address(tuple(map(_base_url, urls)), token, os.fspath(ca_cert) if ca_cert else None, not url)


def connect(address: Address, url: str) -> http.client.HTTPSConnection:
    try:
        if address.ca_cert:
            context = _trusting_file(address.ca_cert)
        else:
            context = _trusting_fingerprint(address.token.split("_")[1].lower(), url, address.is_direct)
        return _open(url, context, address.is_direct)
    except ssl.SSLCertVerificationError as error:
        raise UntrustedScheduler(
            f"{url} is not the scheduler that this token or CA file belongs to: {error}"
        ) from None


def _stored(path: Path) -> str | None:
    try:
        return path.read_text().strip()
    except OSError:
        return None


def _base_url(text: str) -> str:
    text = text.strip().partition("#")[0].rstrip("/")
    if "://" not in text:
        return f"https://{text}" if urlsplit(f"//{text}").port else f"https://{text}:8443"
    if not text.startswith("https://"):
        raise PacelineError(f"{text!r} is not a scheduler's URL: it must start with https://")
    return text


def _trusting_file(path: str) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=path)
    except OSError as error:
        raise PacelineError(f"cannot use {path}: {error}") from None


@functools.lru_cache
def _trusting_fingerprint(fingerprint: str, url: str, is_direct: bool) -> ssl.SSLContext:
    """A first handshake, which carries no request, fetches the authority. Later ones must be signed by it."""
    curious, strict = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    for context in (curious, strict):
        context.check_hostname = False
        context.set_alpn_protocols(_PINNED)
    curious.verify_mode = ssl.CERT_NONE
    connection = _open(url, curious, is_direct)
    try:
        chain = _chain(connection.sock)
    finally:
        connection.close()
    for certificate in chain:
        if hashlib.sha256(certificate).hexdigest() == fingerprint:
            strict.load_verify_locations(cadata=certificate)
            return strict
    raise ssl.SSLCertVerificationError("its authority is not the token's")


def _chain(socket: Any) -> list[bytes]:
    if hasattr(socket, "get_unverified_chain"):
        return list(socket.get_unverified_chain())
    # The method is public only from Python 3.13.
    return [ssl.PEM_cert_to_DER_cert(each.public_bytes()) for each in socket._sslobj.get_unverified_chain()]


def _open(url: str, context: ssl.SSLContext, is_direct: bool) -> http.client.HTTPSConnection:
    place = urlsplit(url)
    proxy = None if is_direct else _proxy_for(place.hostname or "")
    via = urlsplit(proxy if "://" in proxy else f"http://{proxy}") if proxy else place
    port = via.port or (80 if proxy else 443)
    connection = http.client.HTTPSConnection(
        via.hostname or "", port, timeout=_CONNECT_SECONDS, context=context
    )
    if proxy:
        secret = base64.b64encode(unquote(f"{via.username}:{via.password}").encode()).decode()
        headers = {"Proxy-Authorization": f"Basic {secret}"} if via.username else {}
        connection.set_tunnel(place.hostname or "", place.port or 443, headers)
    connection.connect()
    return connection


def _proxy_for(host: str) -> str | None:
    """A proxy elsewhere is not asked for this machine."""
    proxy = os.environ.get("HTTPS_PROXY") or os.environ.get("https_proxy")
    if not proxy or (
        _is_loopback(host) and not _is_loopback(urlsplit("//" + proxy.split("//")[-1]).hostname)
    ):
        return None
    from urllib.request import proxy_bypass

    return None if proxy_bypass(host) else proxy


def _is_loopback(host: str | None) -> bool:
    try:
        return ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return host == "localhost"
