"""The edges of a ``Cut`` into quantiles, from the values in any number of batches."""

from typing import NamedTuple

import numpy as np

from fastsurv._errors import warn
from fastsurv._kernels import derived
from fastsurv._records.bands import Quantiles, band_numbers
from fastsurv._records.identifiers import keys_of
from fastsurv._records.labels import classify, encode
from fastsurv._records.records import Records, callers_rows
from fastsurv._records.values import bad_value
from fastsurv._runtime.arrays import SAMPLE, SMALL, for_kernel, part_of, sample
from fastsurv._runtime.threads import shares, thread_map
from fastsurv._sources.batch import Fold
from fastsurv._sources.column import Column
from fastsurv._specs import Cut
from fastsurv._types import Array

_PILOT = 1 << 16  # values, whose order shows roughly where the quantiles are
_MAX_BRACKETS = 9


class Sample(NamedTuple):
    """A column's values, in any order."""

    values: Array
    counts: Array | None
    skip: Array | None = None  # only without counts

    @classmethod
    def of(cls, records: Records, role: str, workers: int | None) -> "Sample":
        """A subject counts once for each of its values, however its follow-up is split."""
        if records.subject is not None:
            records = records.compact(workers)
        name, column, skip = records.name(role), records.extra[role], records.skip
        with callers_rows(records.rows):
            values = band_numbers(name, column.without(skip))
            if values.dtype.kind == "f":
                fine = np.isfinite(values) if skip is None else np.isfinite(values) | skip
                if not fine.all():
                    raise bad_value(name, values, int(fine.argmin()), "is not finite")
        if records.subject is not None:
            return cls(values[classify([keys_of(records.subject).codes, values])[1]], None)
        return cls(values, records.counts)._merged(skip, workers)

    def _merged(self, skip: Array | None = None, workers: int | None = 1) -> "Sample":
        """With each value once, if many are tied."""
        if self.counts is None and np.unique(sample(self.values, skip)).size > SAMPLE - 20:
            return Sample(self.values, None, skip)
        codes, levels = encode(Column(self.values), workers, skip)
        counts = np.zeros(len(levels))
        for lo in range(0, codes.size, 1 << 18):  # bincount widens its codes; do so in the cache
            rows = slice(lo, lo + (1 << 18))
            held = None if self.counts is None else self.counts[rows]
            if skip is not None:
                held = ~skip[rows] if held is None else np.where(skip[rows], 0, held)
            part = np.bincount(codes[rows], held)
            counts[: part.size] += part
        return Sample(levels.values, counts)

    def plus(self, other: "Sample") -> "Sample":
        both = [own._replace(values=own._kept()) for own in (self, other)]
        values = np.concatenate([own.values for own in both])
        if self.counts is None and other.counts is None:
            return Sample(values, None)
        each = [np.ones(v.size) if counts is None else counts for v, counts, _ in both]
        return Sample(values, np.concatenate(each))._merged()

    def _kept(self) -> Array:
        return self.values if self.skip is None else self.values[~self.skip]

    def _at(self, ranks: Array, n: int, workers: int | None) -> Array:
        """The values that would stand at these places if all were sorted."""
        if self.counts is not None:
            return self.values[np.searchsorted(self.counts.cumsum(), ranks, "right")]
        found = self._bracketed(ranks, n, workers) if n > 8 * _PILOT else None
        return np.sort(self._kept())[ranks] if found is None else found

    def _has_less(self, edge: float) -> bool:
        some = sample(self.values, self.skip)
        return bool(float(some.min()) < edge or float(self._kept().min()) < edge)

    def _bracketed(self, ranks: Array, n: int, workers: int | None) -> Array | None:
        """From only the values near a pilot sample's quantiles. None if that sample has misled."""
        rows = np.sort(np.random.default_rng(0).integers(0, self.values.size, _PILOT))
        pilot = np.sort(self.values[rows if self.skip is None else rows[~self.skip[rows]]])
        margin = 2.5 * pilot.size**0.5  # five standard errors at least
        places = (ranks[0] / n * pilot.size)[:, None] + [-margin, margin]
        if len(places) > _MAX_BRACKETS or places.min() < 0 or places.max() >= pilot.size:
            return None
        edges = pilot[places.astype(np.int64)].ravel().astype(np.float64)
        if not (np.diff(edges) > 0).all():
            return None
        share = 3 * margin * len(places) / pilot.size

        def job(rows: slice) -> tuple[Array, Array | None]:
            own, reached = for_kernel(self.values[rows]), np.zeros(edges.size, np.int64)
            out = np.empty(int(share * own.size) + SMALL)
            found = derived.gather_between(own, part_of(self.skip, rows), edges, reached, out)
            return reached, out[:found] if found >= 0 else None

        counted, near = zip(
            *thread_map(job, shares(self.values.size, workers), workers), strict=True
        )
        low, high = (n - np.sum(counted, axis=0)).reshape(-1, 2).T  # the values below each edge
        if any(own is None for own in near) or not ((low <= ranks) & (ranks < high)).all():
            return None
        places = ranks - high + np.cumsum(high - low)
        return np.partition(np.concatenate(near), places.ravel())[places]

    def cut(self, name: str, given: Cut, workers: int | None) -> Cut:
        """Quantiles as NumPy's and R's default: between two records, by a straight line."""
        assert given.quantiles is not None
        n = self.values.size - (0 if self.skip is None else int(np.count_nonzero(self.skip)))
        n, k = n if self.counts is None else int(self.counts.sum()), given.quantiles
        below, beyond = np.array([divmod((n - 1) * i, k) for i in range(1, k)]).T
        ranks = np.array([below, np.minimum(below + 1, n - 1)])
        low, high = self._at(ranks, n, workers).astype(np.float64)
        edges = (low + (high - low) * beyond / k).tolist()
        kept = sorted(set(edges) - (set() if self._has_less(edges[0]) else {edges[0]}))
        if len(kept) < k - 1:
            warn(
                f"{name} has so many ties that it makes {len(kept) + 1} bands, not {k}; "
                "give Cut its edges"
            )
        return Quantiles(given.column, kept or edges[:1])


SAMPLES: Fold[list[Sample]] = Fold(
    lambda a, b: list(map(Sample.plus, a, b)), lambda own: sum(s.values.size for s in own)
)
