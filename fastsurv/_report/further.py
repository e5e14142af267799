"""The sections for causes, covariates and a rate table."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from fastsurv._digits import pvalue_phrase, pvalue_text, with_limits
from fastsurv._estimators.incidence import cumulative_incidence
from fastsurv._population.net_logrank import net_logrank
from fastsurv._population.net_survival import net_survival
from fastsurv._population.standards import Standard
from fastsurv._records.choice import chosen
from fastsurv._regression.models import cox, fine_gray
from fastsurv._regression.results import Regression
from fastsurv._regression.terms import with_covariates
from fastsurv._report.page import Page
from fastsurv._report.spelling import cause_name, column_name, joined, label
from fastsurv._report.study import Study, by_group, percents
from fastsurv._report.survival import DRIFT, LEVEL, chi_square, chosen_causes
from fastsurv._request.roles import members
from fastsurv._risk_table import RiskTable
from fastsurv._sources.arguments import named
from fastsurv._specs import Cut
from fastsurv._stat_tests.gray import gray_test
from fastsurv._stat_tests.variances import ROBUST

_MOST_FIGURES = 4  # causes, past which only those that were chosen are drawn


def add_incidence(page: Page, study: Study, pooled: RiskTable) -> None:
    own = {"conf_type": study.conf_type, "conf_level": study.conf_level, **study.run}
    curves = cumulative_incidence(pooled, **own)
    page.parts["incidence"] = read = curves.at(study.at)
    is_chosen = chosen(curves.causes, study.cause) & study.is_specific
    shares = np.array(percents(read.incidence, read.lower, read.upper))
    shares = shares.reshape(len(curves.groups), len(curves.causes), -1)
    for j in np.argsort(~is_chosen, kind="stable"):
        cause = curves.causes[j]
        name = f"Cumulative incidence of {cause_name(cause)}"
        if is_chosen[j] or len(curves.causes) <= _MOST_FIGURES:
            page.figure(name, partial(curves.plot, cause=[cause], **study.look))
        first = by_group(curves.groups) | {"Events": [f"{n:,}" for n in curves.n_events[:, j]]}
        study.tables_at(page, f"{name}, % ({study.ci})", first, shares[:, j].ravel().tolist())
    page.methods.append("Cumulative incidence is Aalen and Johansen's estimate.")
    if len(curves.groups) == 1:
        return
    with page.unless_refused("The incidences are not tested"):
        tests: list[Any] = [gray_test(study.table, cause=[c], **study.run) for c in curves.causes]
        page.parts["gray_tests"] = tests
        columns = {
            "Cause": list(map(label, curves.causes)),
            "χ²": [chi_square(test.statistic) for test in tests],
            "df": [str(test.df) for test in tests],
            "p": [pvalue_text(test.pvalue) for test in tests],
        }
        page.table("Gray's tests" + ", within strata" * bool(study.table.strata), columns)
        page.methods.append("It was compared by Gray's test.")


def add_models(page: Page, study: Study, covariates: Any, levels: Any) -> None:
    """The groups join the covariates, as labels."""
    request, roles = study.request, study.request.roles()
    found = with_covariates(request, covariates, None, None)[1]
    given = dict(zip([own.name for own in found], named(covariates, request.data)[1], strict=True))
    group_roles, columns, baselines = members(roles.columns, "group"), {}, {}
    parts: Any = study.baseline if group_roles[1:] else [study.baseline]
    for role, baseline in zip(group_roles, parts, strict=False):
        name = column_name(roles.columns[role], role)
        if role in roles.cuts and name in given:
            name += " band"
        columns[name], baselines[name] = roles.cuts.get(role, roles.columns[role]), baseline
        given.pop(name, None)
    own: Any = {"baseline": baselines | dict(levels or {}), "conf_level": study.conf_level}
    arguments = request.time, request.event, columns | given
    own |= {**study.options, "cause": study.cause}
    page.parts["model"] = fit = cox(*arguments, **own)
    kind = "Cause-specific hazard ratio" if study.is_specific else "Hazard ratio"
    _add_fit(page, study, fit, "Cox model", kind)
    page.figure("Adjusted hazard ratios", fit.plot)
    page.methods.append(
        f"The adjusted Cox model has {joined(list(columns | given))}"
        f"{', by stratum' * bool(study.table.strata)}, with numbers as linear terms"
        f"{' and a robust variance' * (fit.variance_type == ROBUST)}."
    )
    if fit.n < study.table.n.sum():
        page.methods.append(f"It rests on {_size(study, fit.n)}.")
    with page.unless_refused("Proportional hazards is not tested"):
        page.parts["ph_test"] = test = fit.ph_test()
        if failed := [name for name, p in zip(test.names, test.pvalue, strict=True) if p < LEVEL]:
            each = [
                f"{name} ({pvalue_phrase(test.pvalue[test.names.index(name)])})" for name in failed
            ]
            page.paragraph(
                f"The test of proportional hazards fails for {joined(each)}. {DRIFT} A covariate "
                "that only adjusts can be made a stratum instead.",
                "caution",
            )
        else:
            page.paragraph(
                "The test of proportional hazards finds no trend over time for any one covariate "
                f"(all together, {pvalue_phrase(test.global_pvalue)})."
            )
    if study.is_specific:
        with page.unless_refused("The incidence is not modelled"):
            page.parts["incidence_model"] = other = fine_gray(*arguments, **own)
            _add_fit(page, study, other, "Fine-Gray model", "Subdistribution hazard ratio")
            page.methods.append(
                f"The incidence of {chosen_causes(study)} was modelled on the same covariates by "
                "Fine and Gray's method."
            )


def _add_fit(page: Page, study: Study, fit: Regression, caption: str, kind: str) -> None:
    terms, rows = fit._fit.study.terms, []
    for j, term in enumerate(terms.terms):
        own = [
            (
                fit.names[i] + ", per unit" * (term.levels is None),
                with_limits(fit.hazard_ratio[i], fit.lower[i], fit.upper[i]),
                pvalue_text(fit.pvalue[i]),
            )
            for i in np.flatnonzero(terms.term == j)
        ]
        if term.levels and len(term.levels) > 1:
            own.insert(term.base, (f"{term.name}: {fit.baselines[term.name]}", "1 (baseline)", ""))
        rows += own
    columns = dict(
        zip(("Covariate", f"{kind} ({study.ci})", "p"), zip(*rows, strict=True), strict=True)
    )
    page.table(caption, columns, f"{_size(study, fit.n)}, and {fit.n_events:,} events.")


def _size(study: Study, n: int) -> str:
    fewer = int(study.table.n.sum()) - n
    noun = "records" if study.request.id is None else "subjects"
    return f"{n:,} {noun}" + f" ({fewer:,} fewer than above, for missing values)" * (fewer > 0)


def add_net_survival(
    page: Page, study: Study, population: Mapping[str, Any], standard: Any
) -> None:
    request = study.request
    columns = request.time, request.event, request.group
    own: Any = {**study.options, **population, "cause": list(study.causes) or None}
    strata = own.pop("strata", None)
    limits: Any = {"conf_type": study.conf_type, "conf_level": study.conf_level}
    net = net_survival(*columns, standard=standard, **limits | own)
    page.parts["net_survival"] = read = net.at(study.at)
    name = "Net survival" if standard is None else "Age-standardised net survival"
    page.paragraph(
        "Net survival is what would be seen if the disease were the only cause of death. Every "
        "event counts as a death here, and the rate table allows for those from other causes."
    )
    page.figure(name, partial(net.plot, **study.look))
    shares, note = (
        percents(read.survival, read.lower, read.upper),
        f"{_size(study, int(net.n.sum()))}.",
    )
    study.tables_at(page, f"{name}, % ({study.ci})", by_group(net.groups), shares, note)
    weights = f", standardised by {(net.standard or '').upper().replace('CUSTOM', 'given weights')}"
    page.methods.append(
        f"Net survival is Pohar Perme's estimate{weights * (standard is not None)}, against a "
        f"table of {population['rates']._title().lower()}."
    )
    if net.n.sum() < study.table.n.sum():
        page.methods.append(f"It rests on {note}")
    if len(net.groups) == 1:
        return
    if standard is not None:
        given = [] if strata is None else named(strata, request.data)[1]
        strata = [*given, Cut(population["age"], Standard.of(standard).ages[1:])]
    with page.unless_refused("The groups are not compared"):
        page.parts["net_test"] = test = net_logrank(*columns, strata=strata, **own)
        within = ["age bands"] * (standard is not None) + ["strata"] * bool(study.table.strata)
        scope = f", within {joined(within)}" * bool(within)
        page.paragraph(
            f"Test of equal net survival{scope}: χ² = {chi_square(test.statistic)} on {test.df} "
            f"df, {pvalue_phrase(test.pvalue)}."
        )
        page.methods.append(f"It was compared by Grafféo's test{scope}.")
