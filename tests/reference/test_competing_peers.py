"""Competing risks beside R's cmprsk, survival and etm, on tied and untied data."""

import numpy as np
import pytest
from pytest import approx
from samples import survey, with_causes

import fastsurv as fs

TIMES = "c(0, 100, 500, 1000, 1500)"
AT = [0, 100, 500, 1000, 1500]


@pytest.fixture(params=["tied", "untied"])
def study(request):
    def make(*options, k=2):
        found = survey(400, *options, k=k, whole=False)
        found["event"] = with_causes(found["event"], 3)
        if request.param == "tied":
            found["time"] = 100 * np.ceil(found["time"] / 100)
            found |= {"entry": found["entry"] // 100 * 100} if "entry" in found else {}
        return found

    return make


def test_cuminc_curves(r, study):
    data = study()
    data["time"][:3] = 0
    theirs = r(f"timepoints(cuminc(d$time, d$event, d$group), {TIMES})", ["cmprsk"], **data)
    ours = fs.cumulative_incidence(**data, variance="aalen").at(AT)
    for name, values in (("est", ours.incidence), ("var", ours.std_error**2)):
        assert values.reshape(2, 3, -1).swapaxes(0, 1).ravel() == approx(
            np.ravel(theirs[name]), rel=1e-9
        )


@pytest.mark.parametrize("k", [2, 4])
def test_cuminc_tests(r, study, k):
    data = study("strata", k=k)
    data["time"][:3] = 0
    data["event"][(data["group"] == 0) & (data["event"] == 3)] = 0  # a cause that it never has
    early = (data["group"] == 0) & (data["time"] >= 1000)  # and a curve that ends early
    data["time"][early], data["event"][early] = 1000, 2
    code = """sapply(c(0, 1, -1, 0.5), function(rho)
        cuminc(d$time, d$event, d$group, d$strata, rho)$Tests[, 1])"""
    ours = [
        [fs.gray_test(**data, cause=c, rho=rho).statistic for rho in (0, 1, -1, 0.5)]
        for c in (1, 2, 3)
    ]
    assert np.array(ours) == approx(np.array(r(code, ["cmprsk"], **data)), rel=1e-9)


@pytest.mark.parametrize("options", [(), ("sample_weight",)], ids=" ".join)
@pytest.mark.parametrize("conf_type", ["log-log", "log", "plain"])
def test_survfit(r, study, options, conf_type):
    data = study(*options, k=1)
    given = ", weights=sample_weight" * ("sample_weight" in options)
    theirs = r(
        f"""fit <- survfit(Surv(time, factor(event)) ~ 1, d, conf.type='{conf_type}'{given})
        s <- summary(fit, times={TIMES}[-1], rmean=1500)
        list(incidence=s$pstate, std_error=s$std.err, lower=s$lower, upper=s$upper,
             lost=s$table[-1, 'rmean'])""",
        **data,
    )
    ours = fs.cumulative_incidence(**data, conf_type=conf_type)
    assert ours.time_lost(1500).estimate == approx(theirs.pop("lost"), rel=1e-9)
    for name, values in theirs.items():
        assert getattr(ours.at(AT[1:]), name) == approx(np.array(values).T[1:].ravel(), rel=1e-8)


@pytest.mark.parametrize("owner", ["seq_along(d$time)", "d$cluster"])
def test_errors_from_survfit_s_influences(r, study, owner):
    """Its own errors of several states do not add up by cluster in version 3.5."""
    data = study("sample_weight", *["cluster"] * ("cluster" in owner), k=1)
    theirs = r(
        f"""fit <- survfit(Surv(time, factor(event)) ~ 1, d, weights=sample_weight, influence=TRUE)
        spread <- function(u) sqrt(sum(rowsum(d$sample_weight * u, {owner})^2))
        widths <- diff(pmin(c(0, fit$time, Inf), 1500))
        rows <- findInterval({TIMES}[-1], c(0, fit$time))
        list(apply(fit$influence.pstate, 3, function(u) spread(u %*% widths))[-1],
             apply(fit$influence.pstate[, rows, -1], 3:2, spread))""",
        **data,
    )
    ours = fs.cumulative_incidence(**data)
    assert ours.time_lost(1500).std_error == approx(theirs[0], rel=1e-8)
    assert ours.at(AT[1:]).std_error == approx(np.ravel(theirs[1]), rel=1e-8)


@pytest.mark.parametrize("options", [(), ("entry",)], ids=" ".join)
def test_etm(r, study, options):
    data = study(*options, k=1)
    theirs = r(
        f"""moves <- data.frame(id=seq_along(d$time), from=0, to=ifelse(d$event, d$event, 'cens'),
            entry={"d$entry" if options else 0}, exit=d$time)
        allowed <- matrix(FALSE, 4, 4); allowed[1, -1] <- TRUE
        fit <- etm(moves, 0:3, allowed, 'cens', s=0)
        names <- paste(0, 1:3)
        list(sapply(names, function(n) trprob(fit, n, {TIMES}[-1])),
             sapply(names, function(n) trcov(fit, n, {TIMES}[-1])))""",
        ["etm"],
        **data,
    )
    ours = fs.cumulative_incidence(**data).at(AT[1:])
    assert ours.incidence == approx(np.transpose(theirs[0]).ravel(), rel=1e-9)
    assert ours.std_error**2 == approx(np.transpose(theirs[1]).ravel(), rel=1e-8)


def test_mgus2(r):
    data = r("""with(mgus2, list(
        time=ifelse(pstat, ptime, futime), event=ifelse(pstat, 1, 2 * death), group=sex))""")
    curves = fs.cumulative_incidence(data["time"], data["event"], cause=1, verify=True)
    read = curves.at(240)
    assert (read.incidence, read.std_error) == (approx(0.0998137159), approx(0.0097848468))
    assert curves.time_lost(240).estimate == approx(14.190548128)
    tests = [fs.gray_test(**data, cause=cause, verify=True).statistic for cause in (1, 2)]
    assert tests == approx([1.1945078251, 11.6512590121])
