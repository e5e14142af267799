"""Locks that a forked process does not inherit, since a thread that it lacks may hold them."""

import os
import threading
from contextlib import AbstractContextManager

_LOCKS: dict[tuple[int, str], AbstractContextManager[bool]] = {}


def process_lock(name: str) -> AbstractContextManager[bool]:
    return _LOCKS.setdefault((os.getpid(), name), threading.RLock())
