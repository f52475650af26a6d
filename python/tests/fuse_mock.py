"""Runs a command beside a FUSE file system that is slow, or that stops answering.

It must be started in a mount namespace of its own. The file system has the directories d0, d1 and d2,
each with some files of 1000 bytes.
"""

import argparse
import ctypes
import errno
import os
import signal
import stat
import struct
import subprocess
import sys
import threading
import time

LOOKUP, FORGET, GETATTR, STATFS, INIT, OPENDIR, READDIR, RELEASEDIR = 1, 2, 3, 17, 26, 27, 28, 29
INTERRUPT, BATCH_FORGET = 36, 42
ROOT = 1
#: A request's length, operation, number and inode. Its own fields start at byte 40.
REQUEST = struct.Struct("IIQQ16x")
#: The directory dN has the inode (N + 1) times this, and its files have the inodes after that.
DIRECTORY_STEP = 1000


class FileSystem:
    def __init__(self, device: int, options: argparse.Namespace) -> None:
        self.device = device
        self.options = options
        self.requests = 0

    def serve(self) -> None:
        while True:
            request = os.read(self.device, 1 << 21)
            _, operation, number, inode = REQUEST.unpack_from(request)
            fields = request[REQUEST.size :]
            if operation == INIT:
                self.reply(number, struct.pack("IIIIHHII36x", 7, 31, 0, 0, 16, 12, 4096, 1))
            elif operation == INTERRUPT:
                # As with a hard NFS mount, a caller that is killed is let go.
                self.reply(struct.unpack_from("Q", fields)[0], error=errno.EINTR)
            elif operation not in (FORGET, BATCH_FORGET) and not self.ignores(operation, inode):
                threading.Thread(target=self.answer, args=(number, operation, inode, fields)).start()

    def ignores(self, operation: int, inode: int) -> bool:
        self.requests += 1
        if self.options.hang_in_d1:
            return operation == READDIR and inode == 2 * DIRECTORY_STEP
        return self.options.hang_after is not None and self.requests > self.options.hang_after

    def answer(self, number: int, operation: int, inode: int, fields: bytes) -> None:
        if operation == LOOKUP:
            child = self.names_in(inode)[fields.rstrip(b"\0")]
            self.reply(number, struct.pack("QQ24x", child, 0) + self.attributes(child))
        elif operation == GETATTR:
            self.reply(number, bytes(16) + self.attributes(inode))
        elif operation == READDIR:
            time.sleep(self.options.read_seconds)
            self.reply(number, self.next_name(inode, struct.unpack_from("QQ", fields)[1]))
        elif operation in (OPENDIR, RELEASEDIR, STATFS):
            self.reply(number, bytes({OPENDIR: 16, RELEASEDIR: 0, STATFS: 80}[operation]))
        else:
            self.reply(number, error=errno.ENOSYS)

    def names_in(self, inode: int) -> dict[bytes, int]:
        if inode == ROOT:
            return {b"d%d" % n: (n + 1) * DIRECTORY_STEP for n in range(3)}
        files = self.options.files if inode == DIRECTORY_STEP else 1
        return {b"f%d" % n: inode + 1 + n for n in range(files)}

    def next_name(self, inode: int, position: int) -> bytes:
        """A read gives one name, so a long directory takes many."""
        for name, child in list(self.names_in(inode).items())[position:]:
            return struct.pack("QQII8s", child, position + 1, len(name), mode_of(child) >> 12, name)
        return b""

    def attributes(self, inode: int) -> bytes:
        return struct.pack("QQQ36xII20x", inode, 1000, 2, mode_of(inode), 1)

    def reply(self, number: int, body: bytes = b"", error: int = 0) -> None:
        try:
            os.write(self.device, struct.pack("IiQ", 16 + len(body), -error, number) + body)
        except FileNotFoundError:
            return  # The request has had its answer already.


def mode_of(inode: int) -> int:
    is_directory = inode == ROOT or inode % DIRECTORY_STEP == 0
    return (stat.S_IFDIR if is_directory else stat.S_IFREG) | 0o755


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--mount", required=True)
    parser.add_argument("--files", type=int, default=1, help="how many files d0 has")
    parser.add_argument("--read-seconds", type=float, default=0, help="how long each name takes to read")
    parser.add_argument("--hang-after", type=int, help="answer only this many requests")
    parser.add_argument("--hang-in-d1", action="store_true", help="answer all but the reading of d1")
    parser.add_argument("command", nargs="+")
    options = parser.parse_args()

    device = os.open("/dev/fuse", os.O_RDWR)
    settings = f"fd={device},rootmode=40000,user_id=0,group_id=0"
    libc = ctypes.CDLL(None, use_errno=True)
    if libc.mount(b"mock", os.fsencode(options.mount), b"fuse", 0, settings.encode()):
        sys.exit(f"cannot mount: {os.strerror(ctypes.get_errno())}")
    threading.Thread(target=FileSystem(device, options).serve, daemon=True).start()
    child = subprocess.Popen(options.command)
    signal.signal(signal.SIGTERM, lambda *_: child.terminate())
    os._exit(child.wait())


if __name__ == "__main__":
    main()
