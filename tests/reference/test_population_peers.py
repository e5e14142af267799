"""Net survival beside R's relsurv, popEpi and survival, on their own data and life tables."""

import numpy as np
import pytest
from pytest import approx
from samples import printed

import fastsurv as fs

COLREC = """
    cells <- expand.grid(dimnames(slopop), stringsAsFactors=FALSE)
    cells$rate <- as.vector(unclass(slopop)) * 365.241
    d <- transform(colrec, stat=stat * (time <= 3700), time=pmin(time, 3700))
    map <- quote(list(age=age, sex=sex, year=diag))
    run <- function(f, formula, ...)
        eval(bquote(f(.(formula), data=d, ratetable=slopop, rmap=.(map), ...)))
    list(rates=cells, theirs={%s}, data=with(colrec, list(time=time, stat=stat, stage=stage,
        sex=c('male', 'female')[sex], age=age / 365.241, diag=as.numeric(diag))))
"""
AT = [365, 1826, 3652]


@pytest.fixture
def colrec(r):
    def run(code):
        found = r(COLREC % code, ["relsurv"])
        data = found["data"]
        data["diag"] = np.datetime64("1960-01-01") + np.array(data["diag"])
        given = {"time": "time", "event": "stat", "age": "age", "date": "diag", "data": data}
        return given | {"rates": fs.RateTable(found["rates"]), "horizon": 3700}, found["theirs"]

    return run


@pytest.mark.parametrize("method", ["pohar-perme", "ederer2"])
def test_rs_surv(colrec, method):
    given, theirs = colrec(
        f"""fit <- run(rs.surv, Surv(time, stat) ~ 1, method='{method}')
        summary(fit, times=c(365, 1826, 3652))[c('surv', 'std.err')]"""
    )
    ours = fs.net_survival(**given, method=method).at(AT)
    assert ours.survival == approx(theirs["surv"], abs=1e-4)
    assert ours.std_error == approx(theirs["std.err"], rel=1e-3)
    if method == "pohar-perme":
        assert list(ours.survival) == printed("0.682 0.441 0.421")


def test_rs_diff(colrec):
    given, theirs = colrec(
        """c(run(rs.diff, Surv(time, stat) ~ sex)$test.stat,
        run(rs.diff, Surv(time, stat) ~ stage + strata(sex))$test.stat)"""
    )
    ours = (
        fs.net_logrank(**given, group="sex"),
        fs.net_logrank(**given, group="stage", strata="sex"),
    )
    assert [own.statistic for own in ours] == approx(theirs, rel=1e-3)


def test_cmp_rel(colrec):
    given, theirs = colrec(
        "summary(run(cmp.rel, Surv(time, stat) ~ 1), times=c(365, 1826, 3652), scale=1)$est"
    )
    ours = fs.net_survival(**given).crude(AT)
    assert np.array([ours.disease, ours.other]) == approx(np.array(theirs), abs=1e-4)


def test_survexp_and_survdiff(colrec):
    given, (expected, statistic) = colrec(
        """d$p <- run(survexp, time ~ 1, cohort=FALSE)
        with(survdiff(Surv(time, stat) ~ offset(p), d), c(exp, chisq))"""
    )
    ours = fs.one_sample_logrank(**given)
    assert [*ours.expected, *ours.statistic] == approx([expected, statistic], rel=5e-4)


def test_one_sample_survdiff_with_a_distribution(r):
    rng = np.random.default_rng(0)
    time, event = rng.weibull(1.3, 80), rng.random(80) < 0.7
    code = """p <- pweibull(d$time, 1.5, 1.2, lower.tail=FALSE)
        with(survdiff(Surv(time, event) ~ offset(p), d), c(exp, chisq))"""
    ours = fs.one_sample_logrank(time, event, expected=fs.Weibull(shape=1.5, scale=1.2))
    assert [*ours.expected, *ours.statistic] == approx(r(code, time=time, event=event), rel=1e-10)


@pytest.mark.parametrize(
    ("method", "standard", "period"),
    [("pohar-perme", None, None), ("ederer2", None, None), ("pohar-perme", "icss1", (2008, 2013))],
)
def test_popepi(r, method, standard, period):
    """It is actuarial, so its intervals are weeks here."""
    kind, breaks = "pp" if method == "pohar-perme" else "e2", ", per=c(2008, 2013)" * bool(period)
    adjust = ", adjust='band', weights=list(band=icss)" * bool(standard)
    found = r(
        f"""d <- subset(as.data.frame(sire), dg_date < ex_date)
        d$band <- cut(d$dg_age, c(0, 45, 55, 65, 75, Inf), right=FALSE)
        icss <- as.vector(rowsum(ICSS$ICSS1, findInterval(ICSS$age, c(45, 55, 65, 75))))
        x <- lexpand(d, birth=bi_date, entry=dg_date, exit=ex_date, status=status > 0,
            breaks=list(fot=seq(0, 5, 1 / 52){breaks}))
        ph <- setNames(as.data.frame(popmort), c('sex', 'per', 'age', 'haz'))
        fit <- as.data.frame(survtab(Surv(fot, lex.Xst) ~ 1, x, surv.type='surv.rel',
            pophaz=ph, relsurv.method='{kind}'{adjust}))[c(52, 260), ]
        name <- 'r.{kind}{".as" * bool(standard)}'
        list(rates=popmort, data=d, survival=fit[[name]], error=fit[[paste0('SE.', name)]])""",
        ["popEpi"],
    )
    ours = fs.net_survival(
        ("dg_date", "ex_date"),
        np.array(found["data"]["status"]) > 0,
        data=found["data"],
        rates=fs.RateTable(found["rates"], age="agegroup", rate="haz"),
        age="dg_age",
        time_unit="years",
        method=method,
        standard=standard,
        period=period,
    ).at([1, 5])
    assert ours.survival == approx(found["survival"], abs=1e-3 if period else 3e-4)
    assert ours.std_error == approx(found["error"], rel=0.02)


def test_standards(r):
    theirs = r(
        "rowsum(as.data.frame(ICSS)[-1], findInterval(ICSS$age, c(45, 55, 65, 75)))", ["popEpi"]
    )
    time, age = np.repeat([0.5, 1.5, 2.5, 3.5, 4.5], 2), np.repeat([20, 50, 60, 70, 80], 2)
    given = {"rates": fs.RateTable({"age": [0], "rate": [0]}), "age": age, "time_unit": "years"}
    for name in ("ICSS1", "ICSS2", "ICSS3"):
        ours = fs.net_survival(time, time > 0, **given, standard=name).at(range(6)).survival
        assert -np.diff(ours) == approx(np.array(theirs[name]) / 1e5)
