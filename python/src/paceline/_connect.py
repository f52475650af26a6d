"""Finds a scheduler as the command line does, and opens verified connections to it."""

import base64
import contextlib
import functools
import hashlib
import ipaddress
import os
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from ._errors import PacelineError, UntrustedScheduler
from ._http import Connection, Link
from ._platform import IS_WINDOWS

#: A scheduler that also has a public certificate shows its private authority's to these ALPN names.
_PINNED_PROTOCOLS = ["http/1.1", "paceline-pinned"]


@dataclass(frozen=True)
class Address:
    """Where a scheduler is, and how to prove each side to the other."""

    #: The scheduler and its standbys.
    urls: tuple[str, ...]
    token: str = field(repr=False)
    #: The file of the authority to trust. Without it, the token's fingerprint says which that is.
    ca_cert: str | None = None
    #: Whether to use no proxy, because the scheduler was found on this machine.
    is_direct: bool = False


def find(
    url: str | None,
    token: str | None,
    ca_cert: str | os.PathLike[str] | None,
    data_dir: str | os.PathLike[str] | None,
) -> Address:
    """What is not given is looked for in the environment, and then in the data folder."""
    shared = os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share")
    folder = Path(data_dir or os.environ.get("PACELINE_DATA_DIR") or Path(shared, "paceline"))
    if data_dir is None:
        url = url or os.environ.get("PACELINE_URL")
        token = token or os.environ.get("PACELINE_TOKEN")
        ca_cert = ca_cert or os.environ.get("PACELINE_CA_CERT")
    token = token or _stored(folder / "admin.token")
    if not token:
        advice = "Start one with `paceline up`, set PACELINE_URL and PACELINE_TOKEN, or use Client.local()"
        if IS_WINDOWS:
            advice = "Set PACELINE_URL and PACELINE_TOKEN to those of a scheduler on another machine"
        raise PacelineError(
            f"no scheduler is known: there is no PACELINE_TOKEN, and no admin.token in {folder}. {advice}"
        )
    token = token.lstrip("\ufeff").strip()
    if not re.fullmatch(r"paceline_[0-9a-fA-F]{64}_[!-~]+", token):
        raise PacelineError("this is not a whole Paceline token; copy all of it, from `paceline_` on")
    urls = (url or _stored(folder / "url") or "https://127.0.0.1:8443").split(",")
    return Address(
        urls=tuple(map(_base_url, urls)),
        token=token,
        ca_cert=os.fspath(ca_cert) if ca_cert else None,
        is_direct=not url,
    )


def connect(address: Address, url: str) -> Connection:
    try:
        if address.ca_cert:
            context = _trusting_file(address.ca_cert)
        else:
            fingerprint = address.token.split("_")[1].lower()
            context = _trusting_fingerprint(fingerprint, url, address.is_direct)
        return open_tls(url, context, address.is_direct)
    except ssl.SSLCertVerificationError as error:
        raise UntrustedScheduler(
            f"{url} is not the scheduler that this token or CA file belongs to: {error}"
        ) from None


def _stored(path: Path) -> str | None:
    try:
        return path.read_text(encoding="utf-8").strip()
    except OSError:
        return None


def _base_url(text: str) -> str:
    """Only the token signs in, and errors quote this URL, so anything that may be a secret is dropped."""
    text = re.sub(r"^(\w+://)?.*@", r"\1", text.strip())
    text = re.sub(r"[?#].*", "", text).rstrip("/")
    if re.match(r"paceline_[0-9a-fA-F]{64}_", text):
        raise PacelineError("a token was given as the scheduler's URL")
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
    unverified = _pinned_context()
    unverified.verify_mode = ssl.CERT_NONE
    with contextlib.closing(open_tls(url, unverified, is_direct).link) as link:
        chain = link.certificates()
    for certificate in chain:
        if hashlib.sha256(certificate).hexdigest() == fingerprint:
            verified = _pinned_context()
            verified.load_verify_locations(cadata=certificate)
            return verified
    raise ssl.SSLCertVerificationError("its authority is not the token's")


def _pinned_context() -> ssl.SSLContext:
    """The private authority signs only its own scheduler, so the host's name does not matter."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.set_alpn_protocols(_PINNED_PROTOCOLS)
    return context


def open_tls(url: str, context: ssl.SSLContext, is_direct: bool) -> Connection:
    """Returns when the context has verified the server. Nothing but the handshake has been sent to it."""
    target = urlsplit(url)
    host = target.hostname or ""
    port = target.port or 443
    proxy = None if is_direct else _proxy_for(host)
    link = _tunnel(proxy, host, port) if proxy else Link.open(host, port)
    try:
        link.start_tls(context, host)
    except BaseException:
        link.close()
        raise
    return Connection(link, target.netloc)


def open_plain(url: str) -> Connection:
    """A connection without TLS, which only a bucket may have."""
    target = urlsplit(url)
    return Connection(Link.open(target.hostname or "", target.port or 80), target.netloc)


def _tunnel(proxy: str, host: str, port: int) -> Link:
    """A link to the proxy, which passes all bytes on to the host."""
    try:
        via = urlsplit(proxy if "://" in proxy else f"http://{proxy}")
        via_port = via.port or 80
    except ValueError:
        # That error quotes what it took for the port, which may be the password.
        raise PacelineError("HTTPS_PROXY is not a valid URL; percent-encode a password's signs") from None
    headers = {}
    if via.username:
        credentials = unquote(f"{via.username}:{via.password or ''}").encode()
        headers["Proxy-Authorization"] = f"Basic {base64.b64encode(credentials).decode()}"
    name = f"[{host}]" if ":" in host else host.encode("idna").decode()
    target = f"{name}:{port}"
    link = Link.open(via.hostname or "", via_port)
    try:
        status = Connection(link, target).request("CONNECT", target, headers, None).status
        if status != 200:
            raise ConnectionError(f"HTTPS_PROXY refused the tunnel with status {status}")
    except BaseException:
        link.close()
        raise
    return link


def _proxy_for(host: str) -> str | None:
    proxy = os.environ.get("HTTPS_PROXY") or os.environ.get("https_proxy")
    if not proxy:
        return None
    # A proxy on another machine cannot reach this machine's loopback.
    if _is_loopback(host):
        proxy_host = urlsplit("//" + proxy.split("//")[-1]).hostname
        if not _is_loopback(proxy_host):
            return None
    from urllib.request import proxy_bypass

    return None if proxy_bypass(host) else proxy


def _is_loopback(host: str | None) -> bool:
    try:
        return ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return host == "localhost"
