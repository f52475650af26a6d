"""HTTP connections that block a thread or wait on an event loop, whichever their caller needs.

h11 writes and parses the messages. It does no I/O, so one connection serves both kinds of client. It also
lets a connection be verified by its authority's fingerprint before anything is sent.
"""

from .connection import Connection
from .link import Link
from .message import CONNECTION_ERRORS, Body, Reply, StreamedBody
from .pool import Pool

__all__ = ["CONNECTION_ERRORS", "Body", "Connection", "Link", "Pool", "Reply", "StreamedBody"]
