"""Files are written whole or not at all."""

import os
import uuid
from pathlib import Path

from fastsurv._errors import InputError


def write_atomically(path: str, content: bytes) -> None:
    if os.path.exists(path) and not os.path.isfile(path):  # a device or pipe cannot be replaced
        Path(path).write_bytes(content)
        return
    target = Path(path).resolve()
    draft = target.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        with draft.open("wb") as stream:
            if target.exists():
                draft.chmod(target.stat().st_mode)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    finally:
        draft.unlink(missing_ok=True)
