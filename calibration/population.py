"""Print the table of net survival in docs/calibration.md; fail if a cell errs without a warning.

python -m calibration.population [RUNS [part of a method's name ...]]

The excess hazard is constant in time, and doubles with every 25 years of age at diagnosis.
"""

import os
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

import fastsurv as fs
from calibration.designs import Columns, Rng, kept, observed
from calibration.run import Cell, counted
from calibration.verdicts import LEVEL, missed

AGES = np.arange(111)
BY_SEX = np.outer([1, 1.6], 3e-4 + 2e-5 * np.exp(0.097 * AGES))  # made up
RATES = fs.RateTable({"sex": np.repeat([0, 1], 111), "age": [*AGES] * 2, "rate": BY_SEX.ravel()})
_EDGES = np.append(AGES, 1000)
_CUMULATIVE = np.insert(np.cumsum(BY_SEX * np.diff(_EDGES), axis=1), 0, 0, axis=1)
BANDS = {0: 0.3, 60: 0.4, 75: 0.3}
_SHARES = np.array([*BANDS.values()])


class Registry(NamedTuple):
    about: str
    sizes: tuple[int, ...] = (500, 500)
    time: float = 5  # in years, at which curves are read and follow-up ends
    oldest: float = 85
    excess: float = 0.1  # at the age of 65
    step: float = 0  # to which times are rounded up
    is_period: bool = False
    is_sampled: bool = False
    is_unequal: bool = False


REGISTRIES = {
    "a": Registry("500 and 500 patients aged 40 to 85, read at 5 years"),
    "b": Registry("small: 25 and 25", (25, 25)),
    "c": Registry("unbalanced: 900 and 100", (900, 100)),
    "d": Registry("large: 10,000 and 10,000", (10_000, 10_000)),
    "e": Registry("four groups of 150", (150,) * 4),
    "f": Registry("a good prognosis: a tenth of the excess hazard", excess=0.01),
    "g": Registry("read at 10 years", time=10),
    "h": Registry("aged up to 95, read at 15 years", time=15, oldest=95),
    "i": Registry("a period of three years", (2000, 2000), is_period=True),
    "j": Registry("times rounded up to months", step=1 / 12),
    "k": Registry("times rounded up to years", step=1),
    "l": Registry("a fifth of those under 65, with weight 5", (1000, 1000), is_sampled=True),
    "m": Registry("women beside men, who are followed half as long", is_unequal=True),
}


def excess_hazard(design: Registry, age: Any) -> Any:
    return design.excess * 2 ** ((age - 65) / 25)


def population_hazard(sex: Any, age: Any) -> Any:
    return np.where(sex, *(np.interp(age, _EDGES, own) for own in _CUMULATIVE[::-1]))


def draw(design: Registry, rng: Rng, is_ill: bool = True) -> Columns:
    group = np.repeat(np.arange(len(design.sizes)), design.sizes)
    n, age = group.size, rng.uniform(40, design.oldest, group.size)
    sex = group if design.is_unequal else rng.integers(0, 2, n)
    due = population_hazard(sex, age) + rng.exponential(size=n)
    death = np.where(sex, *(np.interp(due, own, _EDGES) for own in _CUMULATIVE[::-1])) - age
    if is_ill:
        death = np.minimum(death, rng.exponential(1 / excess_hazard(design, age)))
    censoring = rng.uniform(0, 4 * design.time / (1 + group * design.is_unequal))
    if design.step:
        death, censoring = (np.ceil(own / design.step) * design.step for own in (death, censoring))
    study = observed(death, censoring, group, age=age, sex=sex, date=rng.uniform(2005, 2015, n))
    if design.is_sampled:
        study["sample_weight"] = np.where(age < 65, 5, 1)
        study = kept(study, rng.random(n) * study["sample_weight"] < 1)
    study |= {"rates": RATES, "match": {"sex": study.pop("sex")}}
    study |= {"time_unit": "years", "horizon": design.time}
    return study | ({"period": (2012, 2015)} if design.is_period else {})


@cache
def truth(design: Registry) -> dict[str, float]:
    """Of the last group, by the midpoint rule over ages and times."""
    age = 40 + (design.oldest - 40) * (np.arange(1980) + 0.5)[:, None] / 1980
    times, excess = design.time * (np.arange(500) + 0.5) / 500, excess_hazard(design, age)
    alive = sum(
        np.exp(population_hazard(sex, age) - population_hazard(sex, age + times) - excess * times)
        for sex in ([1, 1] if design.is_unequal else [0, 1])
    )
    band, dying = np.digitize(age[:, 0], [*BANDS][1:]), alive * excess
    each = {
        "net": np.exp(-excess[:, 0] * design.time),
        "crude": design.time * dying.mean(axis=1) / 2,
    }
    found = {"ederer2": np.exp(-design.time * (dying.mean(axis=0) / alive.mean(axis=0)).mean())}
    for name, own in each.items():
        found[name] = own.mean()
        found[f"{name} in bands"] = [own[band == b].mean() for b in range(3)] @ _SHARES
    return found


def curve(target: str, own: dict[str, Any], design: Registry, rng: Rng) -> bool:
    found = fs.net_survival(**draw(design, rng), **own)
    read = found.crude if "crude" in target else found.at
    return missed(read(design.time), truth(design)[target])


def test(own: dict[str, Any], design: Registry, rng: Rng) -> bool:
    return fs.net_logrank(**draw(design, rng), **own).pvalue <= LEVEL


def within_bands(design: Registry, rng: Rng) -> bool:
    study = draw(design, rng)
    return fs.net_logrank(**study, strata=fs.Cut(study["age"], [*BANDS][1:])).pvalue <= LEVEL


def one_sample(alternative: str, design: Registry, rng: Rng) -> bool:
    found = fs.one_sample_logrank(**draw(design, rng, is_ill=False), alternative=alternative)
    return bool(found.pvalue[-1] <= LEVEL)


def smr(design: Registry, rng: Rng) -> bool:
    return missed(fs.one_sample_logrank(**draw(design, rng, is_ill=False)), 1)


METHODS: dict[str, Callable[[Registry, Rng], bool]] = {
    "`net_survival`": partial(curve, "net", {}),
    "log limits": partial(curve, "net", {"conf_type": "log"}),
    "plain limits": partial(curve, "net", {"conf_type": "plain"}),
    "standardised": partial(curve, "net in bands", {"standard": BANDS}),
    "standardised, log limits": partial(
        curve, "net in bands", {"standard": BANDS, "conf_type": "log"}
    ),
    "Ederer II, of its own limit": partial(curve, "ederer2", {"method": "ederer2"}),
    "Ederer II, standardised": partial(
        curve, "net in bands", {"method": "ederer2", "standard": BANDS}
    ),
    "`crude`": partial(curve, "crude", {}),
    "crude, standardised": partial(curve, "crude in bands", {"standard": BANDS}),
    "`net_logrank`": partial(test, {}),
    "greater": partial(test, {"alternative": "greater"}),
    "less": partial(test, {"alternative": "less"}),
    "within age bands": within_bands,
    "`one_sample_logrank`": partial(one_sample, "two-sided"),
    "one sample, greater": partial(one_sample, "greater"),
    "one sample, less": partial(one_sample, "less"),
    "limits of `smr`": smr,
}


def simulate(method: str, design: str, runs: int) -> Cell | None:
    own = REGISTRIES[design]
    runs = runs // 4 if sum(own.sizes) > 10_000 else runs
    return counted(partial(METHODS[method], own), f"{method} {design}", runs)


def main(runs: int = 2000, *names: str) -> int:
    os.environ["FASTSURV_WORKERS"], failed = "1", 0
    print(f"| method | {' | '.join(REGISTRIES)} |\n|---" + "|--:" * len(REGISTRIES) + "|")
    with ProcessPoolExecutor() as pool:
        for name in (own for own in METHODS if any(part in own for part in names or [""])):
            cells = list(pool.map(partial(simulate, name, runs=int(runs)), REGISTRIES))
            failed += sum(not cell.holds for cell in cells if cell)
            print(f"| {name} | {' | '.join(str(cell or '') for cell in cells)} |", flush=True)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
