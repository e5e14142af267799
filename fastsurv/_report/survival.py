"""The sections that every report has: the curves, and what compares them."""

from collections.abc import Sequence
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from fastsurv._digits import amount, pvalue_phrase, pvalue_text, significant, with_limits
from fastsurv._estimators.hazard_ratio import hazard_ratio
from fastsurv._estimators.kaplan_meier import KaplanMeier, kaplan_meier
from fastsurv._estimators.rates import event_rate
from fastsurv._records.choice import chosen
from fastsurv._report.page import Page
from fastsurv._report.spelling import cause_name, joined, label
from fastsurv._report.study import Study, by_group, percents
from fastsurv._results import Rows, label_array
from fastsurv._risk_table import RiskTable
from fastsurv._specs import Weight
from fastsurv._stat_tests.logrank import LogrankResult, logrank
from fastsurv._stat_tests.pairwise import pairwise_logrank
from fastsurv._stat_tests.variances import ROBUST, USUAL

LEVEL = 0.05  # at which a test of proportional hazards is said to fail
_ALL_PAIRS = 8  # groups, past which each is tested only against the baseline
_MOST_PAIRED = 100
_STRESSES = {
    "logrank": "all times alike",
    "gehan": "early times",
    "tarone-ware": "early times",
    "peto-prentice": "early times",
    "modified-peto": "early times",
    "fleming-harrington(1, 0)": "early times",
    "fleming-harrington(0, 1)": "late times",
    "fleming-harrington(1, 1)": "middle times",
}
DRIFT = (
    "The ratio then changes over follow-up, and the estimate is an average whose value depends on "
    "how long people were followed. In a large study even a change too small to matter gives a "
    "small p."
)


def add_curves(page: Page, study: Study, pooled: RiskTable) -> KaplanMeier:
    own = {"conf_type": study.conf_type, "conf_level": study.conf_level, "cause": study.cause}
    km, cells = kaplan_meier(pooled, **own, **study.run), study.cells
    page.parts["summary"] = summary = km.summary()
    page.parts["survival"] = read = km.at(study.at)
    note = f"Shading shows the {study.ci} at each time."
    note += " The curves pool the strata; the tests compare within them." * (
        cells.strata is not None and len(km.groups) > 1
    )
    page.figure(
        "Kaplan-Meier curves", partial(km.plot, censored=len(km.groups) < 5, **study.look), note
    )
    if study.is_specific:
        page.paragraph(
            f"Only {chosen_causes(study)} counts here, and other causes are censored. So 100% less "
            "this curve overstates the risk, which the cumulative incidence gives."
        )
    if cells.subjects and cells.subjects.recur:
        page.paragraph(
            "Some subjects have several events, and all of them count. So the curves and medians "
            "reflect the rate of events, and are not the share of subjects who have had none.",
            "caution",
        )
    medians = map(study.span, summary["median"], summary.median_lower, summary.median_upper)
    columns = by_group(km.groups) | {
        "Number": [f"{n:,}" for n in km.n],
        "Events": [f"{n:,}" for n in km.n_events],
        f"Median{study.in_unit} ({study.ci})": list(medians),
    }
    weighted = "Numbers and events are not weighted. " * cells.weights_vary
    page.table("Events and median survival", columns, weighted + _not_reached(columns))
    shares = percents(read.survival, read.lower, read.upper)
    note = "A dash marks a time after the group's follow-up ends." * ("-" in shares)
    study.tables_at(page, f"Survival, % ({study.ci})", by_group(km.groups), shares, note)
    heading = "Number at risk" + " (weighted)" * cells.weights_vary
    study.tables_at(page, heading, by_group(km.groups), list(map(amount, read.at_risk)))
    errors = "infinitesimal jackknife" if km._fit.curves.is_robust else "Greenwood"
    page.methods.append(
        f"Survival was estimated by the Kaplan-Meier method, with {errors} standard errors and "
        f"{100 * study.conf_level:g}% confidence intervals (CI) on the {study.conf_type} scale; "
        "those of medians are Brookmeyer and Crowley's."
    )
    _add_follow_up(page, study, km, pooled)
    return km


def chosen_causes(study: Study) -> str:
    causes = compress(study.causes, chosen(study.causes, study.cause))
    return joined(list(map(cause_name, causes)), "or")


def _not_reached(columns: dict[str, list[str]]) -> str:
    return "NR: not reached." * any("NR" in own for own in list(columns.values())[-1])


def _add_follow_up(page: Page, study: Study, km: KaplanMeier, pooled: RiskTable) -> None:
    cells, clock, columns, notes = pooled._table, study.clock, by_group(km.groups), []
    censored, ended, entered = cells.per_group(cells.time - np.float64(cells.start))
    total = clock.to_shown(censored + ended - entered)
    page.parts["person_time"] = Rows(
        f"Person-time{study.in_unit}", {"group": label_array(km.groups), "person_time": total}
    )
    columns[f"Person-{clock.name or 'time'}"] = list(map(significant, total))
    name = f"person-{clock.name}" if clock.name else "units of person-time"
    if cells.is_weighted or cells.is_dependent:
        notes.append("No rate is given, since its interval needs independent, unweighted records.")
    elif total.any():
        per = 10 ** int(np.clip(np.ceil(np.log10(total.sum() / max(km.n_events.sum(), 1))), 0, 9))
        per = max(per, 100)
        length = clock.to_own(per)
        length = length.item() if cells.unit is None else _seconds(per * clock.shown)
        own = {"per": length, "conf_level": study.conf_level, "cause": study.cause}
        page.parts["rate"] = rate = event_rate(pooled, **own, **study.run)
        rates = list(map(with_limits, rate.estimate, rate.lower, rate.upper))
        columns[f"Events per {per:,} {name} ({study.ci})"] = rates
        page.methods.append("Rates have exact Poisson intervals.")
    if cells.has_entry or cells.subjects:  # the reversed curve would end at an age, say
        columns[f"Mean time at risk{study.in_unit}"] = list(map(significant, total / km.n))
    else:
        if study.is_specific:  # an event of any cause hides how long follow-up would have gone on
            km = kaplan_meier(pooled, cause=list(study.causes), **study.run)
        page.parts["follow_up"] = found = km.median_follow_up()
        spans = list(map(study.span, found.estimate, found.q25, found.q75))
        columns[f"Median follow-up{study.in_unit} (quartiles)"] = spans
        if study.request.horizon is not None:
            notes.append("Follow-up counts only up to the time at which all are censored.")
        if _not_reached(columns):
            notes.append("NR: not reached, since too few were censored.")
        page.methods.append("Median follow-up is from the reversed Kaplan-Meier curve.")
    notes.append("Person-time is not weighted." * cells.weights_vary)
    page.table("Follow-up", columns, " ".join(filter(None, notes)))


def _seconds(n: float) -> np.timedelta64:
    return np.timedelta64(round(n), "s")


def add_tests(page: Page, study: Study, weights: Sequence[Weight], variance: Any) -> None:
    table, own = study.table, {"cause": study.cause, "variance": variance, **study.run}
    tests: list[Any] = [logrank(table, weight=weight, **own) for weight in weights]
    page.parts["tests"], first = tests, tests[0]
    details = f", within {len(table.strata or ()):,} strata" * bool(table.strata)
    details += f", {first.variance_type} variance" * (first.variance_type != USUAL)
    columns = {
        "Test": list(map(_test_name, tests)),
        "Stresses": [_STRESSES.get(test.weight, "") for test in tests],
        "χ²": [chi_square(test.statistic) for test in tests],
        "df": [str(test.df) for test in tests],
        "p": [pvalue_text(test.pvalue) for test in tests],
    }
    note = "The first is the main test. To choose among them by p would overstate the evidence."
    page.table(f"Log-rank tests{details}", columns, note * (len(tests) > 1))
    name = "log-rank test" if first.weight == "logrank" else f"{_test_name(first)} test"
    others = f" ({joined(list(map(_test_name, tests[1:])))} as checks)" * (len(tests) > 1)
    page.methods.append(f"Groups were compared by the two-sided {name}{details}{others}.")
    if not 2 < (k := len(table.groups)) <= _MOST_PAIRED:
        return
    with page.unless_refused("No pairs are tested"):
        control = None if k <= _ALL_PAIRS else study.baseline
        pairs = pairwise_logrank(table, weight=weights[0], control=control, **own)
        page.parts["pairwise"] = pairs
        names = zip(pairs.first, pairs.second, strict=True)
        columns = {
            "Groups": [f"{label(second)} against {label(first)}" for first, second in names],
            "χ²": list(map(chi_square, pairs.statistic)),
            "p": list(map(pvalue_text, pairs.pvalue)),
            "Adjusted p": list(map(pvalue_text, pairs.adjusted_pvalue)),
        }
        page.table("Pairwise tests", columns, "Holm's adjustment allows for the number of pairs.")
        page.methods.append("Pairs were compared by the same test, with Holm's adjustment.")


def chi_square(statistic: float) -> str:
    return "-" if np.isnan(statistic) else f"{statistic:,.{2 if statistic < 10 else 1}f}"


def _test_name(test: LogrankResult) -> str:
    return "Log-rank" if test.weight == "logrank" else test.weight.title()


def add_hazard_ratios(page: Page, study: Study, km: KaplanMeier) -> None:
    own = {"baseline": study.baseline, "conf_level": study.conf_level, "cause": study.cause}
    page.parts["hazard_ratio"] = ratio = hazard_ratio(study.table, **own, **study.run)
    test: Any = page.parts["tests"]
    ratios = dict(
        zip(ratio.groups, map(with_limits, ratio.estimate, ratio.lower, ratio.upper), strict=True)
    )
    pvalues = dict(zip(ratio.groups, map(pvalue_text, ratio.wald_pvalue), strict=True))
    columns = by_group(km.groups) | {
        "Observed": list(map(amount, test[0].observed)),
        "Expected": [f"{own:,.1f}" for own in test[0].expected],
        f"Hazard ratio ({study.ci})": [ratios.get(own, "1 (baseline)") for own in km.groups],
        "p": [pvalues.get(own, "") for own in km.groups],
    }
    note = "Expected events are those under equal hazards."
    page.table("Hazard ratios", columns, note + " Both are weighted." * study.cells.weights_vary)
    scope = ", by stratum" * bool(study.table.strata)
    page.methods.append(
        f"Hazard ratios are from a Cox model of the group{scope}"
        f", with Efron's rule for ties{' and a robust variance' * (ratio.variance_type == ROBUST)}"
        ". Proportional hazards was tested by the score for a trend in Kaplan-Meier time."
    )
    if not ratio.ph_df:
        return
    if not ratio.ph_pvalue < LEVEL:
        page.paragraph(
            f"The test of proportional hazards finds no trend in the ratio over time "
            f"({pvalue_phrase(ratio.ph_pvalue)}). That does not prove it constant: the test "
            "can miss a change that turns back, and is weak when events are few."
        )
        return
    page.paragraph(
        f"The test of proportional hazards fails ({pvalue_phrase(ratio.ph_pvalue)}). {DRIFT} The "
        "log-rank test remains valid, but can miss differences that reverse. Differences in "
        "survival at fixed times need no such assumption.",
        "caution",
    )
    with page.unless_refused("They are not given"):
        page.parts["differences"] = found = km.compare(study.at, baseline=study.baseline)
        gap = found.difference
        caption = f"Survival less that of {label(study.baseline)}, % points ({study.ci})"
        shares = percents(gap.estimate, gap.lower, gap.upper)
        study.tables_at(page, caption, {"Group": list(map(label, ratio.groups))}, shares)
