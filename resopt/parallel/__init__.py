"""TODO."""

from resopt.parallel.compilation_cache import enable_cache
from resopt.parallel.executor import Mailbox, Pool, WorkerLostError, open_pool

__all__ = ["Mailbox", "Pool", "WorkerLostError", "enable_cache", "open_pool"]
