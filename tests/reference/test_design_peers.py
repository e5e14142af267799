"""Interim looks beside R's rpact."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import fastsurv as fs

SPENDING = {
    "typeOfDesign='asOF'": "obrien-fleming",
    "typeOfDesign='asP'": "pocock",
    "typeOfDesign='asHSD', gammaA=-2": fs.HwangShihDeCani(-2),
    "typeOfDesign='asKD', gammaA=3": lambda t: t**3,
}
ARMS = fs.Exponential(median=12), fs.Exponential(median=16)
TRIAL = fs.Trial(n=(250, 250), survival=ARMS, accrual=12, stop_events=350)
SURVIVAL = "median1=16, median2=12, accrualTime=c(0, 12), maxNumberOfSubjects=500"


@pytest.mark.parametrize("t", [[0.6, 1], [0.3, 0.45, 0.7, 0.9, 1]], ids=len)
@pytest.mark.parametrize(("sides", "alpha"), [(1, 0.025), (2, 0.1)])
def test_efficacy(r, t, sides, alpha):
    each = ", ".join(f"f({own})" for own in SPENDING)
    theirs = r(
        f"""f <- function(...) {{
            g <- getDesignGroupSequential(informationRates=d$t, alpha={alpha}, sided={sides}, ...)
            c(g$criticalValues, g$alphaSpent, getDesignCharacteristics(g)$inflationFactor) }}
        list({each})""",
        ["rpact"],
        t=np.array(t),
    )
    for spending, expected in zip(SPENDING.values(), theirs, strict=True):
        ours = fs.boundaries(t, alpha=alpha, sides=sides, spending=spending)
        assert [*ours.z, *ours.spent] == approx(expected[:-1], abs=1e-5)
        assert ours.inflation == approx(expected[-1], abs=1e-4)


@pytest.mark.parametrize(
    ("given", "futility"),
    [
        ("futilityBounds=c(0, 0.5)", [0, 0.5]),
        ("typeBetaSpending='bsOF'", "obrien-fleming"),
        ("typeBetaSpending='bsHSD', gammaB=1", fs.HwangShihDeCani(1)),
    ],
)
def test_futility(r, given, futility):
    theirs = r(
        f"""g <- getDesignGroupSequential(informationRates=c(0.4, 0.7, 1), typeOfDesign='asOF',
            beta=0.1, bindingFutility=FALSE, {given})
        c(g$criticalValues, g$futilityBounds, getDesignCharacteristics(g)$inflationFactor)""",
        ["rpact"],
    )
    ours = fs.boundaries([0.4, 0.7, 1], futility=futility, beta=0.1)
    assert [*ours.z, *ours.futility[:2], ours.inflation] == approx(theirs, abs=1e-5)


def test_an_over_run(r):
    theirs = r(
        """spent <- getDesignGroupSequential(informationRates=c(130, 240, 350) / 350,
            typeOfDesign='asOF')$alphaSpent
        getDesignGroupSequential(informationRates=c(130, 240, 380) / 380, typeOfDesign='asUser',
            userAlphaSpending=spent)$criticalValues""",
        ["rpact"],
    )
    assert fs.boundaries([130, 240, 380], planned=350).z == approx(theirs, abs=1e-5)


def test_simulated_trials(r):
    theirs = r(
        f"""g <- getDesignGroupSequential(informationRates=c(117, 233, 350) / 350,
            typeOfDesign='asOF', futilityBounds=c(0, 0.5), bindingFutility=FALSE)
        s <- getSimulationSurvival(g, {SURVIVAL}, plannedEvents=c(117, 233, 350),
            directionUpper=FALSE, maxNumberOfIterations=10000, seed=1)
        p <- getPowerSurvival(g, {SURVIVAL}, maxNumberOfEvents=350, directionUpper=FALSE)
        list(stopped=c(s$rejectPerStage), futile=c(s$futilityPerStage), dates=c(p$analysisTime),
            means=c(s$expectedNumberOfEvents, s$expectedNumberOfSubjects, s$studyDuration))""",
        ["rpact"],
    )
    own = {"looks": [117, 233], "futility": [0, 0.5], "alpha": 0.025, "alternative": "less"}
    ours = fs.power(TRIAL, **own, n_simulations=40_000, rng=0)
    assert ours.stopped[0] == approx(theirs["stopped"], abs=0.017)
    assert ours.futile[0, :2] == approx(theirs["futile"], abs=0.009)
    assert ours.look_times == approx(theirs["dates"], rel=1e-4)
    means = [*ours.mean_events, *ours.mean_patients, *ours.mean_duration]
    assert means == approx(theirs["means"], rel=0.012)


def test_expected_events_and_sample_size(r):
    theirs = r(
        f"""g <- getDesignGroupSequential(typeOfDesign='asOF')
        list(events=getSampleSizeSurvival(g, {SURVIVAL})$maxNumberOfEvents,
            shares=getEventProbabilities(c(6, 12, 30), lambda1=log(2) / 16, lambda2=log(2) / 12,
                accrualTime=c(0, 12), maxNumberOfSubjects=500, dropoutRate1=0.1, dropoutRate2=0.1,
                dropoutTime=12)$overallEventProbabilities)""",
        ["rpact"],
    )
    lossy = replace(TRIAL, dropout=fs.Exponential(rate=-np.log(0.9) / 12))
    assert fs.expected_events(lossy, [6, 12, 30]).events / 500 == approx(theirs["shares"], rel=1e-4)
    ours = fs.sample_size(TRIAL, looks=[1 / 3, 2 / 3], alpha=0.025, alternative="less", rng=0)
    assert ours.asymptotic == approx(theirs["events"], abs=3)
    assert ours.events == approx(theirs["events"], abs=3 * ours.size_error)
