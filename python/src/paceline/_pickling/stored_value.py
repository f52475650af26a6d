"""Downloads a large piece of a pickle, in a process that is not a worker's."""

import hashlib

from .._transport import Transport

_BLOCK_BYTES = 256 << 10


def download(transport: Transport, upload_id: str) -> bytearray:
    content = bytearray()
    with transport.stream(f"/api/uploads/{upload_id}", {}, {}) as reply:
        expected = reply.header("paceline-sha256")
        while block := reply.read(_BLOCK_BYTES):
            content += block
    if hashlib.sha256(content).hexdigest() != expected:
        raise ConnectionError(f"the download of the value {upload_id} broke off, or is damaged")
    return content
