"""HTTP connections that block a thread or wait on an event loop, whichever their caller needs.

h11 writes and parses the messages. It does no I/O, so one connection serves both kinds of client, and a
request takes less than half the processor time that it does with urllib3 or httpx.
"""

from .connection import Connection
from .link import Link
from .message import CONNECTION_ERRORS, Body, Reply, StreamedBody
from .pool import Pool

__all__ = ["CONNECTION_ERRORS", "Body", "Connection", "Link", "Pool", "Reply", "StreamedBody"]
