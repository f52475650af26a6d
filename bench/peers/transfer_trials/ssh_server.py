"""A private sshd on loopback, and one shared connection to it. It uses no key or setting of the machine's."""

import contextlib
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

from .processes import END_WITH_PARENT, Command, free_port, is_listening, running

HOST = "127.0.0.1"
#: With AES instructions, this is the fastest that OpenSSH has.
CIPHER = "aes128-gcm@openssh.com"
USER = "bench"
USER_ID = 1000


@contextlib.contextmanager
def ssh_connection(folder: Path) -> Iterator[list[str]]:
    """Gives an `ssh` command that reaches `HOST` over a connection that is already open."""
    folder.mkdir()
    for key in ("host_key", "user_key"):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / key], check=True)
    port = free_port()
    _write_server_settings(folder, port)
    _write_client_settings(folder, port)
    ssh = ["ssh", "-F", str(folder / "ssh_config")]
    with running(_server_command(folder), folder / "sshd") as server:
        server.wait_until(lambda: is_listening(port))
        # ControlPersist would do the same, but leave a process that is not this script's child.
        with running([*ssh, "-o", "ControlMaster=yes", "-N", HOST], folder / "ssh") as master:
            master.wait_until((folder / "control").exists)
            yield ssh


def _server_command(folder: Path) -> Command:
    """In namespaces of its own, sshd runs as an ordinary user that only it knows.

    As root it would need an account and a folder that its package creates. The user also has an empty home
    and the plain shell, so that no start-up file slows the peer.
    """
    sshd = shutil.which("sshd")
    if sshd is None:
        raise RuntimeError("sshd is not on the PATH; scripts/bench puts it there")
    (folder / "passwd").write_text(f"{USER}:*:{USER_ID}:{USER_ID}::{folder / 'sshd'}:/bin/sh\n")
    command = ["unshare", "--map-root-user", "--mount"]
    command += ["sh", "-c", 'mount --bind "$0" /etc/passwd && exec "$@"', str(folder / "passwd")]
    command += ["unshare", f"--map-user={USER_ID}", f"--map-group={USER_ID}", *END_WITH_PARENT]
    return [*command, Path(sshd).absolute(), "-D", "-e", "-f", folder / "sshd_config"]


def _write_server_settings(folder: Path, port: int) -> None:
    lines = [
        f"ListenAddress {HOST}:{port}",
        f'HostKey "{folder}/host_key"',
        f'AuthorizedKeysFile "{folder}/user_key.pub"',
        "AuthenticationMethods publickey",
        "PidFile none",
        # The folder for temporary files is open to all, which the strict check refuses.
        "StrictModes no",
        "MaxSessions 100",
    ]
    (folder / "sshd_config").write_text("\n".join(lines) + "\n")


def _write_client_settings(folder: Path, port: int) -> None:
    (folder / "known_hosts").write_text(f"[{HOST}]:{port} {(folder / 'host_key.pub').read_text()}")
    lines = [
        f"Port {port}",
        f"User {USER}",
        f'IdentityFile "{folder}/user_key"',
        "IdentitiesOnly yes",
        f'UserKnownHostsFile "{folder}/known_hosts"',
        "GlobalKnownHostsFile none",
        "BatchMode yes",
        f'ControlPath "{folder}/control"',
        f"Ciphers {CIPHER}",
        "Compression no",
    ]
    (folder / "ssh_config").write_text("\n".join(lines) + "\n")
