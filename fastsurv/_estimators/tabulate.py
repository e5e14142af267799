"""Preparing a table once, for several methods or for adding."""

from typing import Unpack

from fastsurv._request import Options
from fastsurv._risk_table import RiskTable
from fastsurv._source import as_table, verified
from fastsurv._types import ColumnLike


@verified
def risk_table(
    time: ColumnLike, event: ColumnLike = None, group: ColumnLike = None, **options: Unpack[Options]
) -> RiskTable:
    """Count events, censorings and entries per stratum, time and group.

    >>> import fastsurv as fs
    >>> a = fs.risk_table([1, 3], [1, 1], ["A", "A"])
    >>> b = fs.risk_table([2, 4], [1, 1], ["B", "B"])
    >>> round(fs.logrank(a + b).statistic, 4)
    0.6154
    """
    return RiskTable(as_table(time, event, group, options))
