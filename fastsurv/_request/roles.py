"""A call's arguments, taken apart into single columns that each have a role.

Where an argument stands for several, they are numbered: ``group[0]``, ``group[1]``. Together they
are the *members* of ``group``.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from fastsurv._errors import InputError
from fastsurv._request.conditions import Condition, Test, condition_of
from fastsurv._sources.arguments import column_names, is_name, is_streamed, several
from fastsurv._sources.column import Column
from fastsurv._sources.files.file import File
from fastsurv._specs import Cut, FirstOf
from fastsurv._types import ColumnLike

NUMBERS = ("entry", "counts", "sample_weight")
OWNERS = ("id", "cluster")
DATE = "date"  # among a method's own numbers, the one that may be stored as dates
COLUMN_OPTIONS = (*NUMBERS, *OWNERS)
_MAX_COMBINED = 32  # a longer list is a column


class Roles(NamedTuple):
    columns: Mapping[str, ColumnLike]
    cuts: Mapping[str, Cut] = {}
    where: Condition | None = None  # its tests name roles
    unified: frozenset[str] = frozenset()  # columns whose numbers the files store differently


def family(role: str) -> str:
    return role.partition("[")[0]


def members(roles: Iterable[str], name: str) -> list[str]:
    return [role for role in roles if role.startswith(name) and family(role) == name]


def numbered(name: str, columns: list[ColumnLike]) -> dict[str, ColumnLike]:
    if len(columns) == 1:
        return {name: columns[0]}
    return {f"{name}[{i}]": column for i, column in enumerate(columns)}


def roles_of(given: Mapping[str, Any], data: Any, has_matrices: bool = False) -> Roles:
    """``given`` holds the arguments that are not None. A list of lists may be a matrix."""
    columns: dict[str, ColumnLike] = {}
    where = None
    for name, value in given.items():
        if name == "where":
            where = _placed(condition_of(value), columns, {})
        elif name == "strata" and (not has_matrices or names_columns(value, data)):
            columns |= numbered(name, several(value, data))
        elif type(value) is str or not isinstance(value, tuple | list | FirstOf):
            columns[name] = value
        elif name == "time" and _is_date_pair(value, data):
            columns |= _alternatives("start", value[0]) | _alternatives("time", value[1])  # type: ignore[index]
        elif name in ("time", "entry"):
            columns |= _alternatives(name, value)
        elif name in ("group", *OWNERS) and (
            names_columns(value, data) or (not has_matrices and _holds_columns(value))
        ):
            columns |= numbered(name, list(value))  # type: ignore[arg-type]
        else:
            columns[name] = value
    cuts = {role: own for role, own in columns.items() if isinstance(own, Cut)}
    for role, cut in cuts.items():
        if family(role) in ("group", "strata"):
            columns[role] = cut.column
    if isinstance(data, File) and data.header is False:
        columns = {
            r: int(c) if isinstance(c, str) and c.isdecimal() else c for r, c in columns.items()
        }
    return Roles(columns, cuts, where)


def refuse_derived(role: str, column: ColumnLike) -> None:
    if isinstance(column, Cut | FirstOf):
        raise InputError(
            f"{role} cannot be a {type(column).__name__}: FirstOf is for time, or either of its "
            "dates, and Cut for group, strata or the covariates of a model"
        )


def _alternatives(name: str, value: ColumnLike) -> dict[str, ColumnLike]:
    """The first keeps the plain name."""
    first, *rest = value.columns if isinstance(value, FirstOf) else [value]
    return {name: first} | {f"{name}[{i}]": own for i, own in enumerate(rest, 1)}


def _is_date_pair(value: Any, data: Any) -> bool:
    if isinstance(value, FirstOf) or len(value) != 2:
        return False
    kinds = (str(getattr(own, "dtype", getattr(own, "type", ""))).lower() for own in value)
    return (
        any(isinstance(own, FirstOf) for own in value)
        or (data is not None and all(isinstance(own, str) for own in value))
        or is_streamed(data)
        or any(kind.startswith(("date", "timestamp")) for kind in kinds)
    ) and all(is_name(own) or isinstance(own, FirstOf) or hasattr(own, "__len__") for own in value)


def names_columns(value: Any, data: Any) -> bool:
    """A short list of labels is a column itself, unless ``data`` has a column of such a name."""
    if not isinstance(value, list | tuple) or isinstance(value, Column):
        return False
    if not 0 < len(value) <= _MAX_COMBINED:
        return False
    if any(isinstance(own, Cut) for own in value):
        return True
    names = [own for own in value if is_name(own)]
    if data is None or not names or len(set(names)) < len(names):
        return False
    return is_streamed(data) or not set(names).isdisjoint(column_names(data))


def _holds_columns(value: Any) -> bool:
    return 0 < len(value if isinstance(value, list | tuple) else ()) <= _MAX_COMBINED and all(
        hasattr(own, "__len__") and not isinstance(own, str | bytes | tuple | frozenset)
        for own in value
    )


def _placed(
    condition: Condition, columns: dict[str, ColumnLike], role_of: dict[Any, str]
) -> Condition:
    """With a role for each column that is tested, which is added to ``columns``."""
    if not isinstance(condition, Test):
        parts = tuple(_placed(part, columns, role_of) for part in condition.parts)
        return condition._replace(parts=parts)
    key = condition.column if is_name(condition.column) else None
    columns[role_of.setdefault(key, f"where[{len(role_of)}]")] = condition.column
    return condition._replace(column=role_of[key])
