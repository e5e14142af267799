"""What ``describe`` counts, for a frame or a mapping. Its guesses have no definition to check."""

from collections import Counter
from typing import Any

from fastsurv.reference.cells import columns_of, in_order, is_missing
from fastsurv.reference.data import Result


def describe(data: Any) -> Result:
    columns = columns_of(data, None)
    counts = [Counter(v for v in cells if not is_missing(v)) for cells in columns.values()]
    n_rows = max(map(len, columns.values()))
    return Result(
        n_rows=n_rows,
        columns=tuple(columns),
        n_missing=[n_rows - own.total() for own in counts],
        n_distinct=list(map(len, counts)),
        commonest=tuple(
            Counter({value: own[value] for value in in_order(list(own))}).most_common(10)
            for own in counts
        ),
    )
