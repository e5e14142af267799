"""Where records are stored, and how to read what a file does not say about itself."""

import os
from dataclasses import KW_ONLY, dataclass
from numbers import Real

from fastsurv._errors import InputError, check_choice

FORMATS = ("csv", "parquet", "feather", "excel", "stata", "sas7bdat", "xpt", "spss", "por")
WHITESPACE = "whitespace"


@dataclass(frozen=True)
class File:
    """A path, glob, folder or "-" (standard input) to pass as ``data``, with how to read it.

    Attributes
    ----------
    format
        One of csv, parquet, feather, excel, stata, sas7bdat, xpt, spss, por; or by suffix.
    encoding
        Needed only for text that is neither UTF-8 nor UTF-16; cp1252 is tried, and warns.
    delimiter
        One character, or "whitespace" for aligned columns; by default as the header shows.
    header
        False if the first line is a record; columns are then named by position, from 0.
    decimal
        "." or ","; needed only if the numbers do not show which.
    date_format
        "dmy", "mdy", "serial" (day numbers) or a strptime pattern, if dates are ambiguous.
    sheet
        The Excel sheet, if several have the columns.
    catalog
        The .sas7bcat file that holds a SAS data set's value labels.
    missing
        The cell texts that mean missing, in place of NA, N/A, NaN, null and the like.
    also_missing
        Further such texts or codes, beside those.
    """

    path: str | os.PathLike[str]
    _: KW_ONLY
    format: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    sheet: str | None = None
    catalog: str | os.PathLike[str] | None = None
    missing: tuple[str, ...] | None = None
    also_missing: tuple[str, ...] = ()
    header: bool | None = None

    def __post_init__(self) -> None:
        check_choice("format", self.format, (*FORMATS, None))
        check_choice("decimal", self.decimal, (".", ",", None))
        if self.date_format is not None and "%" not in self.date_format:
            check_choice("date_format", self.date_format, ("dmy", "mdy", "serial", "%d/%m/%y"))
        if (
            self.delimiter is not None
            and self.delimiter != WHITESPACE
            and (len(self.delimiter.encode()) != 1 or self.delimiter in '"\r\n')
        ):
            raise InputError(
                f'delimiter must be one ASCII character or "whitespace", not {self.delimiter!r}'
            )
        if self.header not in (None, True, False):
            raise InputError(f"header must be True or False, not {self.header!r}")
        for name in ("missing", "also_missing"):
            if (given := getattr(self, name)) is not None or name == "also_missing":
                listed = [given] if isinstance(given, str | Real) else given or ()
                object.__setattr__(self, name, tuple(map(str, listed)))
        try:
            "x".encode(self.encoding or "utf-8")
        except LookupError as error:
            raise InputError(f"unknown encoding {self.encoding!r}; try cp1252 or utf-8") from error
