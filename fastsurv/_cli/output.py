"""Results as JSON, CSV and pictures, written whole or not at all."""

import csv
import io
import json
import math
import os
import uuid
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fastsurv._errors import InputError, optional
from fastsurv._results import Result


def as_json(fields: Any) -> str:
    """Strict JSON: what is undefined is null, and an infinity is the text "inf" or "-inf"."""

    def strict(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return list(map(strict, value))
        if isinstance(value, float) and not math.isfinite(value):
            return None if math.isnan(value) else str(value)
        return value

    return json.dumps(strict(fields), allow_nan=False, default=str) + "\n"


def as_csv(result: Result) -> str:
    def cell(value: Any) -> Any:
        if isinstance(value, tuple):
            value = ", ".join(map(str, value))
        if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
            return "'" + value  # so that a spreadsheet does not run a label as a formula
        return "" if value != value else value

    columns, text = result._columns(), io.StringIO()
    writer = csv.writer(text)
    writer.writerow(columns)
    writer.writerows(map(cell, row) for row in zip(*columns.values(), strict=True))
    return text.getvalue()


def picture(draw: Callable[[], Any], kind: str) -> bytes:
    matplotlib, image = optional("matplotlib", "plot"), io.BytesIO()
    matplotlib.use("Agg")
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        if kind == "svg":  # its text is set by the viewer, which has more fonts
            warnings.filterwarnings("ignore", "Glyph")
        drawn = draw()
        figure = (drawn[0] if isinstance(drawn, list) else drawn).figure
        figure.savefig(image, format=kind, dpi=200)
    optional("matplotlib.pyplot", "plot").close(figure)
    return image.getvalue()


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
