"""Results as JSON and CSV."""

import csv
import io
import json
import math
from typing import Any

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
