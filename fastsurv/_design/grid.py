"""The power of many scenarios, as one table."""

import dataclasses
import inspect
import itertools
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from functools import partial
from numbers import Real
from typing import Any, Unpack

import numpy as np

from fastsurv._design.audits import audit_run
from fastsurv._design.cautions import warn_of
from fastsurv._design.generate import trial_blocks
from fastsurv._design.outcomes import Outcomes, run_block
from fastsurv._design.plan import Plan, RuleOptions, Rules
from fastsurv._design.results import summarised
from fastsurv._design.spending import OBRIEN_FLEMING
from fastsurv._errors import InputError, unknown
from fastsurv._request import check_run
from fastsurv._results import Rows, result
from fastsurv._runtime.jobs import root_seed, run_blocks
from fastsurv._trial import Trial
from fastsurv._types import Array, Axes, Executor, Seed
from fastsurv._verify.compare import wanted

MAX_SCENARIOS = 10_000
_FIELDS = ("power", "std_error", "n_undefined", "mean_events", "mean_patients", "mean_duration")
_OF_TRIAL = tuple(field.name for field in dataclasses.fields(Trial))


@result
class PowerGrid(Rows):
    """A row per scenario and test. Read a column as ``grid.power`` or ``grid["power"]``."""

    _factors: tuple[str, ...]

    def plot(self, x: str | None = None, *, ax: Axes = None) -> Axes:
        """Draw the power against ``x``, with a curve for each test and value of the other factors.

        By default ``x`` is the first factor that is a number, or ``n``. Needs the ``plot`` extra.
        """
        from fastsurv._plots.power import plot_power

        along = {name: _positions(name, self[name]) for name in self._factors}
        numeric = [name for name, own in along.items() if own.dtype != object]
        varying = [name for name in numeric if np.ptp(along[name])]
        if (x := x or [*varying, *along][0]) not in along:
            raise unknown("factor", x, along)
        others = {n: self[n] for n in (*self._factors, "test") if n != x and len({*self[n]}) > 1}
        name = "Patients" if x == "n" and x in numeric else x
        return plot_power(along[x], name, self.power, self.std_error, others, ax)


def _positions(name: str, values: Array) -> Array:
    is_arms = name == "n" and all(isinstance(own, tuple) for own in values)
    return (
        np.array(list(map(sum, values)))
        if is_arms
        else values.astype(object if values.dtype == bool else values.dtype)
    )


def _levels(name: str, values: Any) -> list[tuple[Any, Any]]:
    """Each value with its label."""
    if isinstance(values, Mapping) and values:
        return list(values.items())
    if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
        raise InputError(f"grid[{name!r}] must be a list of values, or map a label to each")
    return [(_label(own), own) for own in values]


def _label(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return tuple(map(_label, value))
    return value if value is None or isinstance(value, Real | str) else str(value)


def _scenarios(
    design: Any, grid: Any, rules: Rules
) -> Iterator[tuple[dict[str, Any], Trial, Rules]]:
    if not isinstance(grid, Mapping | None) or not all(isinstance(own, str) for own in grid or ()):
        raise InputError('grid must map names to their values, as in {"stop_events": [300, 350]}')
    levels = {name: _levels(name, values) for name, values in (grid or {}).items()}
    if "tests" in levels:
        raise InputError("tests cannot be in the grid; give them all as the option tests")
    if taken := levels.keys() & {"scenario", "test", *_FIELDS}:
        raise InputError(
            f"{taken.pop()!r} cannot be in the grid, since the table has such a column"
        )
    if isinstance(design, Mapping):
        levels = {"scenario": list(design.items())} | levels
    if (
        not levels
        or not 0 < np.prod([len(own) for own in levels.values()], dtype=float) <= MAX_SCENARIOS
    ):
        raise InputError(f"design and grid must make from 1 to {MAX_SCENARIOS:,} scenarios")
    for chosen in itertools.product(*levels.values()):
        labels, values = (dict(zip(levels, own, strict=True)) for own in zip(*chosen, strict=True))
        chosen_design = values.pop("scenario", design)
        options = [
            name for name in Rules._fields if name in levels and not _takes(chosen_design, name)
        ]
        own = rules._replace(**{name: values.pop(name) for name in options})
        if not own.has_looks and {"looks", "look_times"} & {*options}:  # the design to compare with
            own = own._replace(spending=OBRIEN_FLEMING, futility=None)
        with _named(labels):
            trial = _trial(chosen_design, values)
        yield labels, trial, own


def _takes(design: Any, name: str) -> bool:
    return callable(design) and name in inspect.signature(design).parameters


def _trial(design: Any, values: dict[str, Any]) -> Trial:
    if callable(design):
        try:
            inspect.signature(design).bind(**values)
        except TypeError as error:
            raise InputError(f"the grid's names do not suit the design function: {error}") from None
        return design(**values)
    if not isinstance(design, Trial):
        raise InputError(
            f"design must be a Trial or a function that makes one, or name several, not {design!r}"
        )
    if odd := [name for name in values if name not in _OF_TRIAL]:
        raise unknown("name in grid", odd[0], [*_OF_TRIAL, *Rules._fields[1:]])
    return dataclasses.replace(design, **values)


@contextmanager
def _named(labels: dict[str, Any]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{_where(labels)}{error}") from None


def _where(labels: dict[str, Any]) -> str:
    return f"with {', '.join(f'{name} = {own!r:.60}' for name, own in labels.items())}: "


def _run(plans: list[Plan], n_simulations: int, seed: int, task: slice) -> Outcomes:
    """The trials of all the scenarios are numbered in one run."""
    scenario, start = divmod(task.start, n_simulations)
    return run_block(plans[scenario], seed, slice(start, start + task.stop - task.start))


def power_grid(
    design: Trial | Callable[..., Trial] | Mapping[Any, Any],
    grid: Mapping[str, Any] | None = None,
    *,
    n_simulations: int = 10_000,
    rng: Seed = None,
    workers: int | None = None,
    verify: bool | None = None,
    progress: bool | None = None,
    executor: Executor = None,
    **options: Unpack[RuleOptions],
) -> PowerGrid:
    """``power`` for every combination of some values, each with the same seed.

    Parameters
    ----------
    design : Trial, callable or mapping
        A trial, whose fields the grid replaces; or a function that makes one from the grid's
        values, as keywords; or a mapping from each scenario's name to either.
    grid : mapping, optional
        From each name to a list of values, or to a mapping from labels to values. A name may also
        be an option of ``power``, such as ``looks``, unless the function takes that name.
    n_simulations, rng, workers, verify, progress, executor
        As for ``power``. All the scenarios share the workers or the executor.
    **options
        The other options of ``power``.

    Returns
    -------
    PowerGrid
        A row per scenario and test: its values, ``power``, ``std_error``, ``n_undefined``,
        ``mean_events``, ``mean_patients`` and ``mean_duration``. ``plot()`` draws the curves.

    References
    ----------
    Morris, White and Crowther (2019), Statistics in Medicine 38, 2074-2102.

    Examples
    --------
    >>> import fastsurv as fs
    >>> arms = fs.Exponential(median=12), fs.Exponential(median=16)
    >>> trial = fs.Trial(n=(250, 250), survival=arms, accrual=12)
    >>> fs.power_grid(trial, {"stop_events": [180, 380]}, rng=1).power.round(1)
    array([0.5, 0.8])
    """
    check_run(workers, verify=verify, progress=progress)
    scenarios, plans = list(_scenarios(design, grid, Rules.of("power_grid", options))), []
    for labels, trial, rules in scenarios:
        with _named(labels):
            plans.append(Plan.of(trial, rules))
    each = [trial_blocks(plan.trial, n_simulations) for plan in plans]
    tasks = [
        slice(i * n_simulations + block.start, i * n_simulations + block.stop)
        for i, own in enumerate(each)
        for block in own
    ]
    job, rows = partial(_run, plans, n_simulations, seed := root_seed(rng)), []
    parts = run_blocks(job, tasks, "trials", workers=workers, progress=progress, executor=executor)
    with closing(parts):
        for (labels, trial, rules), plan, own in zip(scenarios, plans, each, strict=True):
            found = Outcomes.joined(itertools.islice(parts, len(own)))
            warn_of(plan, found, _where(labels))
            summary = summarised(plan, found)
            if wanted(verify):
                audit_run(trial, rules, seed, summary)
            values = np.broadcast_arrays(*(getattr(summary, name) for name in _FIELDS))
            rows += [(*labels.values(), *row) for row in zip(plan.specs, *values, strict=True)]
    factors = tuple(scenarios[0][0])
    columns = dict(
        zip((*factors, "test", *_FIELDS), map(_column, zip(*rows, strict=True)), strict=True)
    )
    return PowerGrid(f"Power in {n_simulations:,} trials of each scenario", columns, factors)


def _column(values: tuple[Any, ...]) -> Array:
    if all(isinstance(own, Real) for own in values):
        return np.array(values)
    return np.fromiter(values, object, len(values))
