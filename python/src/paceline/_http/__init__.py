"""HTTP connections that block a thread or wait on an event loop, whichever their caller needs.

httptools parses the replies. It does no I/O, so one connection serves both kinds of client, and a request
takes about half the processor time that it does with urllib3 or httpcore.
"""

from .connection import Connection
from .link import Link
from .message import CONNECTION_ERRORS, Body, Reply, StreamedBody
from .pool import Pool

__all__ = ["CONNECTION_ERRORS", "Body", "Connection", "Link", "Pool", "Reply", "StreamedBody"]
