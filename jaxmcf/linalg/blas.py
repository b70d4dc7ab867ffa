"""How many threads BLAS has. That is one setting for the whole process, which overlapping solves share."""

import contextlib
import functools
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

_control = threading.RLock()  # held by the one thread that may change the setting


@contextlib.contextmanager
def blas_threads(count: int) -> Iterator[None]:
    """A context in which BLAS has `count` threads. It does nothing while another thread is in one.

    Idle BLAS threads spin, and starve those of the oracle, so a solve allows one.
    """
    with contextlib.ExitStack() as stack:
        if _control.acquire(blocking=False):
            stack.callback(_control.release)
            stack.enter_context(_thread_pools().limit(limits=count, user_api="blas"))
        yield


@functools.cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
