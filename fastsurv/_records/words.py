"""Words that stand for no value, and codes however they are spelt."""

import re

from fastsurv._errors import plain_name
from fastsurv._sources.files.file import File
from fastsurv._types import Label

MISSING = ("NA", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null", "<NA>", "#N/A", ".")
# As the GDC and TCGA write them. They are no number or date, but as labels they only warn.
PLACEHOLDERS = ("'--", "[Not Available]", "[Not Applicable]", "[Not Evaluated]", "[Unknown]")
NO_LABEL = frozenset({*map(str.casefold, PLACEHOLDERS), "--", "?", "[discrepancy]"})
NO_STATUS = frozenset(
    {"unknown", "unk", "not known", "missing", "not reported", "not available", "not applicable"}
    | NO_LABEL
)


def missing_words(file: File | None, in_labels: bool = False) -> tuple[str, ...]:
    usual = MISSING if in_labels else MISSING + PLACEHOLDERS
    if file is None:
        return usual
    return (usual if file.missing is None else file.missing) + file.also_missing


def code_of(value: Label) -> Label:
    """Text as the number that it spells, or else without its case and spacing."""
    if not isinstance(value, str):
        return value
    text = plain_name(value)
    try:
        number = float({"true": "1", "false": "0"}.get(text, text).replace(",", "."))
    except ValueError:
        return text
    return number if number == number else text


def without_zeros(label: str) -> str:
    """17.0 as 17: pandas writes whole numbers so once one of them is missing."""
    match = label.endswith("0") and re.fullmatch(r"(-?\d+)[.,]0+", label)
    return match[1] if match else label


def refuse_error_cell(value: Label) -> None:
    if isinstance(value, str) and re.fullmatch(r"#[A-Z/0]+[!?]", value.strip()):
        raise ValueError(f"{value!r} is a spreadsheet error")
