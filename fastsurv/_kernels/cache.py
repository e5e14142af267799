"""A disk cache for compiled kernels that survives what numba's own does not.

Each signature has one self-checking file, written atomically, so there is no index to race on and
a damaged file is a miss. The folder is named after all the kernel sources, so a change to a callee
or a jit option is a miss too. With no writable folder, kernels compile in each process.
"""

import contextlib
import hashlib
import os
import pickle
import stat
import sys
import uuid
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from fastsurv._version import __version__

_DIGEST_BYTES = 32


@cache
def _fingerprint() -> str:
    versions = (__version__, numba.__version__, np.__version__, sys.version)
    digest = hashlib.sha256(repr(versions).encode())
    folder = Path(__file__).parent
    for source in sorted([*folder.glob("*.py"), *folder.glob("regression/*.py")]):
        digest.update(source.read_bytes())
    return f"fastsurv-{digest.hexdigest()[:16]}"


def _folders() -> list[Path]:
    """Where to look, in order. New files go to the first that is writable."""
    chosen = os.environ.get("FASTSURV_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    if chosen:
        return [Path(os.path.expanduser(chosen), _fingerprint())]
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    # Not within the package: pip would leave its folder behind, and Python import that, empty.
    roots = [Path(__file__).parents[2] / "__pycache__", Path(user, "fastsurv")]
    return [root / _fingerprint() for root in roots if root.is_absolute()]


def _is_trusted(status: os.stat_result) -> bool:
    """Loading a kernel runs its code. So it must come from this user, from root, or from whoever
    installed the package, and nobody else may be able to change it.
    """
    if not hasattr(os, "geteuid"):
        return True
    own = os.stat(__file__)
    # A group that can rewrite the package's source gains nothing from its cache.
    others = stat.S_IWOTH | (0 if status.st_gid == own.st_gid else stat.S_IWGRP)
    others |= ~own.st_mode & stat.S_IWGRP
    return status.st_uid in (os.geteuid(), 0, own.st_uid) and not status.st_mode & others


class KernelCache(caching.NullCache):
    def __init__(self, function: Any) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"

    def _file_name(self, signature: Any, codegen: Any) -> str:
        settings = (os.environ.get("NUMBA_BOUNDSCHECK"), os.environ.get("NUMBA_OPT"))
        key = repr((str(signature), codegen.magic_tuple(), settings))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.kernel"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba's own cache also imports all that compiling needs, a third of a script's start-up.
        rtsys.initialize(target_context)
        name = self._file_name(sig, target_context.codegen())
        for folder in _folders():
            with contextlib.suppress(OSError), (folder / name).open("rb") as stream:
                if not (_is_trusted(folder.stat()) and _is_trusted(os.fstat(stream.fileno()))):
                    continue
                stored = stream.read()
                digest, payload = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
                if hashlib.sha256(payload).digest() == digest:
                    return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # holds addresses that are valid in this process only
            return
        payload = serialize.dumps(cres._reduce())
        for folder in _folders():
            draft = folder / f"{uuid.uuid4().hex}.draft"
            try:
                folder.mkdir(0o755, parents=True, exist_ok=True)
                if not _is_trusted(folder.stat()):
                    continue
                draft.touch(0o644, exist_ok=False)
                draft.write_bytes(hashlib.sha256(payload).digest() + payload)
                draft.replace(folder / self._file_name(sig, cres.codegen))
                return
            except OSError:
                with contextlib.suppress(OSError):
                    draft.unlink()
