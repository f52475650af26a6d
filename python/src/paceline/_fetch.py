"""Asks the worker for an upload, from within one of its interpreters.

Each request is one packet on a socket that the worker has left open. It holds the upload's id, and a pipe of
its own for the answer. So threads and forked children can ask at the same time, and one that is interrupted
leaves nothing behind that another could read. The worker's side is `workloads/python/src/run/fetch.rs`.
"""

import json
import os
import socket
import sys

from ._messages import Fetched

#: `None` outside an interpreter, and under a worker that is too old to fetch.
_requests: socket.socket | None = None


def connect() -> None:
    """Takes over the socket, if the worker has left one. Programs that a function starts do not get it."""
    global _requests
    descriptor = os.environ.pop("PACELINE_FETCH", None)
    if descriptor is None:
        return
    _requests = socket.socket(fileno=int(descriptor))
    _requests.set_inheritable(False)
    _requests.setblocking(True)


def is_available() -> bool:
    return _requests is not None


def path_of(upload_id: str) -> str:
    """The path of the worker's copy of an upload of the running job, or of one of its parents.

    All slots share the file, so it must only be read, or mapped privately. The path is good until the chunk
    ends, and a file that is open or mapped stays good after that. Raises `OSError` with the cause.
    """
    if sys.platform == "win32" or _requests is None:
        raise OSError(f"cannot fetch the upload {upload_id}: this process has no worker to ask")
    reader, writer = os.pipe()
    with open(reader, "rb") as answers:
        try:
            socket.send_fds(_requests, [upload_id.encode()], [writer])
        finally:
            os.close(writer)
        line = answers.readline()
    if not line:
        raise OSError(f"cannot fetch the upload {upload_id}: the worker gave no answer")
    answer: Fetched = json.loads(line)
    if "error" in answer:
        raise OSError(f"cannot fetch the upload {upload_id}: {answer['error']}")
    return answer["path"]
