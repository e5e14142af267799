"""``report``: the sections in order."""

import html
import inspect
import os
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from typing import Any, Literal, Unpack

import numpy as np

from fastsurv._dataset import Dataset
from fastsurv._errors import InputError, check_choice, check_fraction, optional
from fastsurv._estimators.limits import CONF_TYPES
from fastsurv._plots.clock import SECONDS_IN
from fastsurv._regression.terms import place_of
from fastsurv._report.further import add_incidence, add_models, add_net_survival
from fastsurv._report.page import Page
from fastsurv._report.records import add_records, facts_of
from fastsurv._report.spelling import joined, names_of, python_call
from fastsurv._report.study import Study, causes_of, clock_of, times_of
from fastsurv._report.survival import add_curves, add_hazard_ratios, add_tests
from fastsurv._request import Options, Request
from fastsurv._results import Result, result
from fastsurv._risk_table import RiskTable, table_of
from fastsurv._specs import FlemingHarrington, Weight, weight_name
from fastsurv._stat_tests.variances import Variance, check_variance
from fastsurv._types import ColumnLike, Columns, Label, TimeLike
from fastsurv._verify.twins import Call, same_as_twin, verified_by
from fastsurv._version import __version__
from fastsurv._writing import write_atomically

WEIGHTS = ("logrank", "peto-prentice", FlemingHarrington(0, 1))
_FURTHER = ("cause", "covariates", "rates", "age", "date", "match")
COMMAND: ContextVar[list[str] | None] = ContextVar("command", default=None)  # if one is running


@result
class Report(Result):
    """A page, and the results on it. A notebook shows the page.

    ``parts`` has those of: rows, summary, survival, person_time, rate, follow_up, tests, pairwise,
    hazard_ratio, differences, incidence, gray_tests, model, ph_test, incidence_model, net_survival
    and net_test. ``cautions`` are the warnings that the page quotes.
    """

    title: str
    html: str
    parts: Mapping[str, Any]
    cautions: tuple[str, ...]
    n_dropped: int
    n_excluded: int
    _table: RiskTable

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page, whole or not at all."""
        name = os.path.expanduser(path)
        if not name.lower().endswith((".html", ".htm")):
            raise InputError(f"the report is a web page, so its name must end in .html: {name}")
        write_atomically(name, self.html.encode(errors="replace"))

    def to_dict(self) -> dict[str, Any]:
        """The parts, the cautions, and the counts of rows left out."""
        parts = {
            name: [test.to_dict() for test in own] if isinstance(own, list) else own.to_dict()
            for name, own in self.parts.items()
        }
        return parts | self._pick("n_dropped", "n_excluded") | {"cautions": list(self.cautions)}

    def _title(self) -> str:
        return self.title

    def _columns(self) -> Columns:
        return self.parts["summary"]._columns()

    def _notes(self) -> list[str]:
        return ["save(path) writes the page"]

    def _repr_html_(self) -> str:
        size = 'style="width: 100%; height: 40rem; border: 1px solid #ccc"'
        return f'<iframe sandbox title="Report" {size} srcdoc="{html.escape(self.html)}"></iframe>'


def _audit(call: Call, found: Report) -> None:
    """The methods have checked what they made of the table; this checks the table."""
    given = {name: own for name, own in call.given.items() if name not in _FURTHER}
    same_as_twin(Call("risk_table", given, 0), found._table)


@verified_by(_audit)
def report(
    time: ColumnLike,
    event: ColumnLike = None,
    group: ColumnLike = None,
    *,
    outcome: str | None = None,
    at: TimeLike = None,
    display_unit: str | None = None,
    baseline: Label = None,
    weights: Sequence[Weight] | None = None,
    variance: Variance = "auto",
    covariates: Any = None,
    covariate_baseline: Mapping[str, Label] | None = None,
    rates: Any = None,
    age: ColumnLike = None,
    date: ColumnLike = None,
    match: Any = None,
    standard: Any = None,
    conf_type: Literal["log-log", "log", "plain"] = "log-log",
    conf_level: float = 0.95,
    **options: Unpack[Options],
) -> Report:
    """One self-contained web page about a study, to be sent on. Needs the ``plot`` extra.

    It accounts for the rows, and gives the curves, survival at round times, follow-up, the tests
    and the hazard ratios. If ``event`` holds several causes it adds their incidence, and the rest
    is about any of them, or those of ``cause``. It ends with its methods and this call.

    Parameters
    ----------
    time, event, group : array_like or str
        The columns, or their names with ``data``. A ``RiskTable`` may stand for all three.
    outcome : str, optional
        The name of what is studied, such as "Overall survival".
    at : time or list, optional
        When to read the curves, in the data's unit. By default 1, 5 and 10 years, or in a shorter
        study a few round times.
    display_unit : str, optional
        The unit to show times in. By default the data's, but three years or more of days are years.
    baseline : label, optional
        The group to compare with; by default the first.
    weights : list, optional
        Of the log-rank tests, with the main one first. By default plain, early and late.
    variance : {"auto", "robust", "xie-liu"}
        As for ``logrank``.
    covariates, covariate_baseline : optional
        Add a Cox model of the group and these; they are ``covariates`` and ``baseline`` of ``cox``.
        With ``cause``, add Fine and Gray's too.
    rates, age, date, match, standard : optional
        Add net survival; they are those of ``net_survival``.
    conf_type : {"log-log", "log", "plain"}
        The scale on which the limits of curves are symmetric.
    conf_level : float
        The level of the confidence limits.
    **options
        The data and run options of ``fastsurv.Options``. ``verify`` checks the results on the page.

    Returns
    -------
    Report
        With ``save(path)``, the ``html``, and the results as ``parts``.

    References
    ----------
    Pocock, Clayton and Altman (2002), Lancet 359, 1686-1689.

    Examples
    --------
    >>> import fastsurv as fs
    >>> page = fs.report([3, 9, 5, 14] * 9, [1, 1, 1, 0] * 9, list("aabb") * 9, time_unit="years")
    >>> page.parts["survival"].time, page.parts["survival"].survival
    (array([ 1.,  5., 10.,  1.,  5., 10.]), array([1. , 0.5, 0. , 1. , 0.5, 0.5]))
    """
    arguments = {name: own for name, own in locals().items() if name != "options"}
    defaults = {name: own.default for name, own in inspect.signature(report).parameters.items()}
    arguments = {
        name: own
        for name, own in (arguments | dict(options)).items()
        if own is not None and not (isinstance(own, str | float) and own == defaults.get(name))
    }
    given: Any = {name: own for name, own in options.items() if own is not None}
    request = Request.of(report, time, event, group, given)
    population = {"rates": rates, "age": age, "date": date, "match": match}
    tested = _checked(arguments, weights, isinstance(time, RiskTable))
    check_variance(variance)
    check_choice("conf_type", conf_type, CONF_TYPES)
    check_fraction("conf_level", conf_level)
    optional("matplotlib", "plot")

    page = Page()
    with page.section("Records"):
        whole = request._replace(cause=None, keeps_causes=True, accounts=True, is_bare=False)
        table = table_of(data := Dataset(whole))
        cells, causes = table._table, causes_of(table, request.cause)
        first = 0 if baseline is None else place_of("baseline", baseline, cells.groups)
        clock = clock_of(cells, display_unit)
        page.own_unit = cells.time_unit if cells.time_unit != clock.name else None
        shown = clock, times_of(cells, clock, at), table.groups[first], conf_type, conf_level
        study = Study(request, given, table, causes, *shown)
        add_records(page, study, data.notes)
    with page.section("Survival"):
        km = add_curves(page, study, pooled := table.without_strata() if table.strata else table)
    if len(table.groups) > 1:
        with page.section("Comparison of the groups"):
            add_tests(page, study, tested, variance)
            add_hazard_ratios(page, study, km)
    if causes:
        with page.section("Competing causes"), page.unless_refused("No incidence is given"):
            add_incidence(page, study, pooled)
    if covariates is not None:
        with page.section("Adjusted model"):
            add_models(page, study, covariates, covariate_baseline)
    if rates is not None:
        with page.section("Net survival"):
            add_net_survival(page, study, population, standard)
    with page.section("Methods"):
        page.paragraph(" ".join([*page.methods, f"The software was fastsurv {__version__}."]))
        page.paragraph("This reproduces the page:")
        page.code(COMMAND.get() or python_call(arguments, request))
    groups = joined([own for own in names_of(request, "group", "") if own])
    title = f"{outcome or 'Survival'}" + f" by {groups}" * bool(groups)
    return Report(
        title=title,
        html=page.html(title, facts_of(study, outcome)),
        parts=page.parts,
        cautions=tuple(page.cautions),
        **cells.left_out._asdict(),
        _table=table,
    )


def _checked(given: Mapping[str, Any], weights: Any, is_prepared: bool) -> list[Weight]:
    """The weights to test; and what can be refused before the data are read."""
    needs = dict.fromkeys(("age", "date", "match", "standard"), "rates")
    for name, needed in (needs | {"covariate_baseline": "covariates", "rates": "age"}).items():
        if name in given and needed not in given:
            raise InputError(f"{name} needs {needed}")
    if is_prepared and given.keys() & {"covariates", "rates"}:
        raise InputError("covariates and rates need the records themselves, not a RiskTable")
    if not isinstance(given.get("covariate_baseline", {}), Mapping):
        raise InputError("covariate_baseline must be a mapping from a covariate to its level")
    check_choice("display_unit", given.get("display_unit", "days"), SECONDS_IN)
    if not isinstance(weights, list | tuple) and np.ndim(weights):
        raise InputError("weights are those of the tests; for those of records, give sample_weight")
    listed = list(weights) if isinstance(weights, list | tuple) else [weights] * bool(weights)
    for weight in listed:
        weight_name(weight)
    return listed or list(WEIGHTS)
