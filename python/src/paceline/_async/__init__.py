"""The client for asyncio.

Each of its methods runs `Client`'s own code as a `LoopCall`, which waits on the event loop where it would
otherwise block. asyncio and greenlet are imported at the first call, since most programs make none.
"""

from .client import AsyncClient
from .handles import AsyncJob, AsyncPipelineRun

__all__ = ["AsyncClient", "AsyncJob", "AsyncPipelineRun"]
