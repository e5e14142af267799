"""Data for the tests: textbook examples, simulated studies, and a Hypothesis strategy."""

import warnings

import numpy as np
import pytest
from hypothesis import strategies as st

import fastsurv as fs


def typed(*groups):
    """Groups 0, 1, ... from text: ``3+`` is censored at 3, and ``3x50`` is fifty records."""
    time, event, group = [], [], []
    for label, text in enumerate(groups):
        for token in text.split():
            value, _, repeats = token.partition("x")
            n = int(repeats or 1)
            time += [float(value.rstrip("+"))] * n
            event += [not value.endswith("+")] * n
            group += [label] * n
    return np.array(time), np.array(event), np.array(group)


def printed(text):
    """Numbers that match to the digits with which they were published."""
    return [
        pytest.approx(float(word), abs=0.5001 * 10.0 ** -len(word.partition(".")[2]))
        for word in text.split()
    ]


BASE = typed("1 3", "2 4")
MIX = typed("1 2+ 4 4", "3 5 6+ 7")

# Freireich et al. (1963), as in Cox and Oakes, Table 1.1: placebo, then 6-MP.
LEUKAEMIA = typed(
    "1 1 2 2 3 4 4 5 5 8 8 8 8 11 11 12 12 15 17 22 23",
    "6 6 6 6+ 7 9+ 10 10+ 11+ 13 16 17+ 19+ 20+ 22 23 25+ 32+ 32+ 34+ 35+",
)
# Leathem and Brooks (1987), as in Collett, Example 2.12: negative, then positive staining.
BREAST = typed(
    "23 47 69 70+ 71+ 100+ 101+ 148 181 198+ 208+ 212+ 224+",
    "5 8 10 13 18 24 26 26 31 35 40 41 48 50 59 61 68 71 76+ 105+ 107+ 109+ 113 116+ 118 "
    "143 154+ 162+ 188+ 212+ 217+ 225+",
)
# Collett, Example 2.10.
IUD = typed("10 13+ 18+ 19 23+ 30 36 38+ 54+ 56+ 59 75 93 97 104+ 107 107+ 107+")
# Lee, chapter 5.
LEE_TIED = typed("15 18 19 19 20", "16+ 18+ 20+ 23 24+")
LEE_UNTIED = typed("15 18 19 21 22", "16+ 17+ 20+ 23 24+")
# Time to finish a test under three noise levels.
NOISE = typed("9 9.5 9 8.5 10 10.5", "10 12 12+ 11 12 10.5", "12 12+ 12+ 12+ 12+ 12+")

TWELVE = {
    name: np.array(values)
    for name, values in {
        "time": [1, 2, 2, 3, 4, 4, 5, 6, 7, 8, 8, 9],
        "event": [1, 1, 1, 0, 1, 0, 1, 1, 0, 1, 1, 0],
        "group": [0, 1, 0, 0, 1, 1, 0, 1, 0, 1, 0, 1],
        "sample_weight": [5, 1, 5, 1, 2, 1, 1, 3, 1, 1, 2, 1],
        "entry": [0, 0, 1, 0, 2, 0, 3, 0, 5, 1, 0, 4],
        "cluster": [1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 6],
    }.items()
}

CAUSES = np.array([1, 2, 1, 0, 1, 2, 2, 1, 0, 1, 2, 0])  # of the twelve, with one event more

WEIGHTS = [
    "logrank", "gehan", "tarone-ware", "peto-prentice", "modified-peto",
    fs.FlemingHarrington(1, 0), fs.FlemingHarrington(0, 1), fs.FlemingHarrington(0.5, 2),
]  # fmt: skip


def registry(n, k=2, *, whole=False, seed=0, effect=0.0):
    rng = np.random.default_rng(seed)
    group = rng.integers(0, k, n)
    death, censoring = rng.exponential(1000 * np.exp(-effect * group)), rng.uniform(0, 3650, n)
    time = np.minimum(death, censoring)
    return np.ceil(time) if whole else time, death <= censoring, group


def survey(n, *options, k=2, whole=True, owners=None):
    """Keyword columns: a registry, and these of its options."""
    (time, event, group), rng = registry(n, k, whole=whole, effect=0.1), np.random.default_rng(1)
    available = {
        "sample_weight": rng.uniform(0.2, 5, n),
        "entry": np.floor(time * rng.choice([0, 0.3, 0.8], n)),
        "cluster": rng.integers(0, owners or n // 3, n),
        "strata": rng.integers(0, 3, n),
        "counts": rng.integers(1, 4, n),
    }
    return {"time": time, "event": event, "group": group} | {o: available[o] for o in options}


def quietly(call, *args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("error", fs.FastsurvWarning)
        return call(*args, **kwargs)


ALL_OPTIONS = ("strata", "entry", "counts", "sample_weight", "horizon", "start_time", "cluster")


@st.composite
def studies(draw, groups=(2, 4), options=ALL_OPTIONS, most=30):
    """``(time, event, group), options``: small, often heavily tied, with every group present."""
    k = draw(st.integers(*groups))
    n = draw(st.integers(k, max(k, most)))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    time = rng.integers(1, 1 + draw(st.sampled_from([1, 3, 10, 1000])), n) / draw(
        st.sampled_from([1, 8])
    )
    event = rng.random(n) < draw(st.sampled_from([0.7, 1, 0.3]))
    group = rng.permutation(np.append(np.arange(k), rng.integers(0, k, n - k)))
    available = {
        "strata": rng.integers(0, 3, n),
        "entry": time * rng.choice([0, 0, 0.25, 0.5], n),
        "counts": rng.integers(1, 4, n),
        "sample_weight": rng.uniform(0.2, 5, n),
        "horizon": 0.75 * time.max(),
    }
    available["cluster"] = rng.integers(0, draw(st.sampled_from([3, n])), n)
    chosen = {
        name: available[name] for name in options if name in available and draw(st.booleans())
    }
    if "start_time" in options and draw(st.booleans()):  # every group outlasts it
        chosen["start_time"] = 0.7 * min(time[group == g].max() for g in range(k))
    elif "entry" not in chosen and time.min() < time.max() and draw(st.booleans()):
        time[time == time.min()] = 0
    return (time, event, group), chosen


def with_causes(event, n_causes, seed=0):
    return event * np.random.default_rng([seed, 1]).integers(1, n_causes + 1, len(event))


@st.composite
def competing(draw, **kinds):
    """A study whose events have up to three causes. The longest record has the first."""
    (time, event, group), options = draw(studies(**kinds))
    cause = with_causes(event, draw(st.sampled_from([2, 3, 1])), draw(st.integers(0, 99)))
    cause[time.argmax()] = 1
    return (time, cause, group), options


def cohort(n, *options, whole=True, seed=0):
    """A registry whose hazard follows a number, a label and a flag; and these of its options."""
    rng = np.random.default_rng(seed)
    x = {"age": rng.normal(65, 10, n), "stage": rng.choice(["I", "II", "III"], n)}
    x["smoker"] = rng.random(n) < 0.3
    risk = np.exp(0.03 * (x["age"] - 65) + 0.5 * (x["stage"] == "III") + 0.3 * x["smoker"])
    death, censoring = rng.exponential(100 / risk), rng.uniform(0, 300, n)
    time = np.ceil(np.minimum(death, censoring)) if whole else np.minimum(death, censoring)
    available = {
        "sample_weight": rng.uniform(0.2, 5, n),
        "entry": np.floor(time * rng.choice([0, 0.3, 0.8], n)),
        "cluster": rng.integers(0, n // 3, n),
        "strata": rng.integers(0, 3, n),
        "counts": rng.integers(1, 4, n),
        "offset": rng.normal(0, 0.3, n),
    }
    own = {name: available[name] for name in options}
    return {"time": time, "event": death <= censoring, "covariates": x} | own


def life_table(ages=range(111), years=range(1990, 2031), level=1.0):
    """Made-up rates, as columns: Gompertz's law, falling over the years and lower for women."""
    sex, age, year = (own.ravel() for own in np.meshgrid(["female", "male"], ages, years))
    rate = 3e-4 + 2e-5 * np.exp(0.097 * age - 0.015 * (year - 2000) + 0.4 * (sex == "male"))
    return {"sex": sex, "age": age, "year": year, "rate": level * rate}


def patients(n, *, k=2, whole=True, seed=0, oldest=85):
    """Columns of a registry with up to ten years of follow-up, in days."""
    rng = np.random.default_rng(seed)
    age = rng.uniform(30, oldest, n)
    death = rng.exponential(365.25 / (0.1 + 4e-5 * np.exp(0.097 * age)))
    censoring = rng.uniform(0, 3652, n)
    time = np.minimum(death, censoring)
    return {
        "time": np.ceil(time) if whole else time,
        "dead": death <= censoring,
        "group": rng.integers(0, k, n),
        "age": age,
        "date": rng.uniform(2000, 2015, n),
        "sex": rng.choice(["female", "male"], n),
    }


def against(rates, columns):
    """The keywords that follow ``patients`` through a rate table."""
    named = {name: name for name in ("time", "group", "age", "date")}
    return named | {"event": "dead", "data": columns, "rates": rates}


def drawn_table(ax):
    """The table below a plot, from its drawn texts: by heading and name, the row's cells."""
    ax.figure.draw_without_rendering()
    table, row = {}, None
    for text in (own for own in ax.artists[0].get_children() if hasattr(own, "get_text")):
        if text.get_ha() == "left":
            block, row = table.setdefault(text.get_text(), {}), None
        elif text.get_ha() == "right":
            row = block[text.get_text()] = []
        else:
            (block.setdefault("", []) if row is None else row).append(text.get_text())
    return table
