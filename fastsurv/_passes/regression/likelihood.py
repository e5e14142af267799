"""The partial likelihood, and the search for its maximum."""

from typing import NamedTuple

import numpy as np

from fastsurv._kernels.lanes import padded
from fastsurv._kernels.regression import newton
from fastsurv._kernels.regression.influence import OF_CENSORED, accumulate_steps
from fastsurv._kernels.regression.newton import Search
from fastsurv._kernels.regression.records import EXTENT, SCORE
from fastsurv._kernels.regression.rows import RIVAL
from fastsurv._kernels.regression.sweep import N_SCALARS, SPARED, TOTAL, Sweep, accumulate
from fastsurv._passes.regression.routes import InOrder, Model, Route
from fastsurv._runtime.jobs import progress_bar
from fastsurv._tabulation.table import NONE, segment_of
from fastsurv._types import Array

SMALL_WORK = 1 << 23  # records x columns², up to which one kernel does the whole search
_FLAT_WITH_ENTRY = 3e-6  # a gain that ends a climb to infinity, before entries take all the digits
_MAX_CHEAP_STEPS = 5
_NO_STEPS, _NO_MATRIX = np.zeros((0, 0, 0)), np.zeros((0, 0))


class Evaluation(NamedTuple):
    loglik: float
    found: Array  # as from ``add_derivatives``
    expected: Array  # Σ W a, which the score takes from the events' own Σ w x

    @property
    def score(self) -> Array:
        return self.found[SCORE]

    @property
    def information(self) -> Array:
        upper = np.triu(self.found[:SCORE])
        return upper + np.triu(upper, 1).T


def swept(route: Route, beta: Array, factor: Array, scalars: Array) -> Evaluation:
    """The first of an evaluation's two passes."""
    found = np.zeros((beta.size + 3, beta.size))
    with np.errstate(over="ignore", invalid="ignore"):  # a step may be too long
        loglik = route.sweep(beta, Sweep(route.rows.amounts, factor, scalars, _NO_STEPS), found)
    expected, found[SCORE] = found[SCORE].copy(), 0
    return Evaluation(loglik, found, expected)


def evaluated(
    route: Route,
    beta: Array,
    factor: Array = NONE,
    scalars: Array | None = None,
    is_first: bool = False,
) -> Evaluation:
    """``factor`` scales what each row's events add to the score and the information."""
    scalars = np.empty((route.rows.time.size, 2)) if scalars is None else scalars
    if np.isfinite((own := swept(route, beta, factor, scalars)).loglik):
        accumulate(route.rows.amounts, scalars)
        with np.errstate(over="ignore", invalid="ignore"):
            own.found[:] += route.derivatives((beta, scalars, factor), is_first)
    return own


def loglik_at(route: Route, beta: Array) -> float:
    return swept(route, beta, NONE, np.empty((route.rows.time.size, 2))).loglik


class Steps(NamedTuple):
    """What each row adds. See ``_kernels.regression.sweep``."""

    scalars: Array
    steps: Array
    model: Model

    @classmethod
    def of(
        cls, route: Route, beta: Array, factor: Array = NONE, with_means: bool = True
    ) -> "Steps":
        rows = route.rows
        slots = OF_CENSORED + 1 if rows.special == RIVAL else SPARED + (rows.special >= 0)
        scalars = np.zeros((rows.time.size, N_SCALARS if with_means else 2))
        steps = np.zeros((rows.time.size, slots, padded(beta.size))) if with_means else _NO_STEPS
        with np.errstate(over="ignore", invalid="ignore"):
            route.sweep(beta, Sweep(rows.amounts, factor, scalars, steps), _NO_MATRIX)
        accumulate(rows.amounts, hazard := scalars[:, :2].copy())
        return cls(scalars, steps, (beta, hazard, factor))

    def accumulated(self, amounts: Array) -> "Steps":
        """In place, for score residuals."""
        accumulate_steps(amounts, self.scalars, self.steps)
        return self


class Maximum(NamedTuple):
    search: Search
    verdict: int
    depletion: float  # the most by which a risk set is less than a later one, if records enter

    @property
    def is_noisy(self) -> bool:
        """Whether round-off may have decided the last step."""
        return self.depletion > 1e5

    def faded(self) -> Array:
        """Round-off can end a climb to infinity as if at a maximum: one with no information."""
        vectors, variance = self.search.vectors, self.search.covariance.diagonal()
        is_far = np.abs(self.beta) * vectors[newton.REACH] > 10
        return self.is_noisy & is_far & (variance * vectors[newton.REACH] ** 2 > 1e3)

    @property
    def beta(self) -> Array:
        return self.search.vectors[newton.BEST]

    @property
    def free(self) -> Array:
        return self.search.vectors[newton.FREE] > 0


class Guess(NamedTuple):
    """From a sample: a change in β, and the inverse information of one unit of events' weight."""

    change: Array
    inverse: Array | None  # unless some coefficient is infinite there


class Columns(NamedTuple):
    """Of a fit. Where some are aliased, the later in ``order`` are left out."""

    null: Array  # β under no effect
    free: Array
    firsts: Array
    order: Array


def maximised(
    route: Route, columns: Columns, guess: Guess | None, progress: bool | None
) -> Maximum:
    null, free, firsts, order = columns
    p, rows, is_sorted = null.size, route.rows, isinstance(route, InOrder)
    vectors, (root, inverse) = np.zeros((newton.GUESS + 1, p)), np.zeros((2, p, p))
    vectors[newton.TRIAL], vectors[newton.FREE] = null, free
    search = Search(vectors, np.zeros(newton.FLAT + 1), firsts, order, root, inverse)
    has_entry = rows.has_entry
    scalars = np.empty((rows.time.size, 2 + has_entry))
    search.figures[newton.FLAT] = _FLAT_WITH_ENTRY * has_entry
    if isinstance(route, InOrder) and route.cells.design.n * (p + 8) ** 2 <= SMALL_WORK:
        sweep = Sweep(rows.amounts, NONE, scalars, _NO_STEPS)
        verdict = newton.search_small(route.cells.design.reading, route.cells.ends, sweep, search)
    else:
        with progress_bar(None, "steps", progress) as advance:
            first = evaluated(route, null, NONE, scalars, is_first=True)
            if guess is not None and np.isfinite(first.found).all():
                closer = guess.change if is_sorted else _closer(route, null, first, guess, scalars)
                vectors[newton.GUESS] = closer
            verdict = newton.advance(search, first.loglik, first.found)
            while verdict == newton.SEARCHING:
                advance(1)
                own = evaluated(route, vectors[newton.TRIAL].copy(), NONE, scalars)
                verdict = newton.advance(search, own.loglik, own.found)
    if not has_entry or verdict == newton.NOT_FINITE:
        return Maximum(search, verdict, 1)
    if verdict != newton.CONVERGED:
        swept(route, vectors[newton.BEST].copy(), NONE, scalars)
    found = Maximum(search, verdict, _depletion(scalars[:, TOTAL], rows.starts))
    if verdict == newton.CONVERGED and found.faded().any():
        return found._replace(verdict=newton.DIVERGED)
    return found


def _closer(route: Route, null: Array, first: Evaluation, guess: Guess, scalars: Array) -> Array:
    """Steps with the sample's information, which take one pass each, while they shrink fast."""
    change, inverse, before = guess.change, guess.inverse, np.inf
    if inverse is None:
        return change
    inverse, reach = inverse / route.rows.died.sum(), np.maximum(first.found[EXTENT] ** 0.125, 1)
    for _ in range(_MAX_CHEAP_STEPS):
        own = swept(route, null + change, NONE, scalars)
        step = np.einsum("ab,b->a", inverse, first.score + first.expected - own.expected)
        size = np.abs(step * reach).max()
        if not (size < min(before / 2, 5) and np.isfinite(own.loglik)):
            break
        change, shrinkage = change + step, size / before
        if before < np.inf and (size * shrinkage < newton.SETTLED / 2 or shrinkage > 0.1):
            break
        before = size
    return change


def _depletion(total: Array, starts: Array) -> float:
    """Entries are subtracted from a risk set, and leave the round-off of its peak behind."""
    if not total.any() or total.max() < 1e6 * total.min(where=total > 0, initial=np.inf):
        return 1.0
    logs = (np.log(total[total > 0]) - 2000 * segment_of(starts)[total > 0])[::-1]
    return float(np.exp((np.maximum.accumulate(logs) - logs).max().clip(0, 700)))
