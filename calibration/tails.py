"""How often a scan's p-values are tiny when no feature matters.

python -m calibration.tails [part of a row's name]
"""

import sys
import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse, stats

import fastsurv as fs

LEVELS = (0.05, 1e-3, 1e-5)
RECORDS, CARRIERS = 5000, 25


def carriers_among(rng: np.random.Generator, n_features: int) -> Any:
    rows = np.sort(rng.integers(0, RECORDS, (2 * n_features, CARRIERS)), axis=1)
    rows = rows[(np.diff(rows, axis=1) > 0).all(axis=1)][:n_features]
    starts = CARRIERS * np.arange(len(rows) + 1)
    return sparse.csc_array((np.ones(rows.size, bool), rows.ravel(), starts), (RECORDS, len(rows)))


def pvalues(follow_up: float, studies: int, features: int) -> dict[str, Any]:
    """Others are followed for up to 1.35, in which 45% die. The first records are followed for
    up to ``follow_up``, and are the carriers if there is one feature.
    """
    rng, found = np.random.default_rng(0), {"asymptotic": [], "auto": []}
    for _ in range(studies):
        is_carrier, death = np.arange(RECORDS) < CARRIERS, rng.exponential(size=RECORDS)
        ends = rng.uniform(0, np.where(is_carrier, follow_up, 1.35))
        columns = carriers_among(rng, features) if features > 1 else is_carrier[:, None]
        study = np.minimum(death, ends), death <= ends, columns
        for method, own in found.items():
            own.append(fs.scan(*study, method=method).pvalue)
    return {method: np.concatenate(own) for method, own in found.items()}


def adjusted_pvalues(
    follow_up: float, studies: int, features: int, shift: float = 0
) -> dict[str, Any]:
    """The same with a covariate whose log hazard ratio is 0.7. Carriers' is higher by ``shift``."""
    rng, found = np.random.default_rng(0), {"asymptotic": [], "auto": []}
    for _ in range(studies):
        x = rng.normal(size=RECORDS) + shift * (is_carrier := np.arange(RECORDS) < CARRIERS)
        death, ends = (
            rng.exponential(np.exp(-0.7 * x)),
            rng.uniform(0, np.where(is_carrier, follow_up, 1.35)),
        )
        columns = carriers_among(rng, features) if features > 1 else is_carrier[:, None]
        own = fs.scan(np.minimum(death, ends), death <= ends, columns, covariates=x)
        found["auto"].append(own.pvalue)
        found["asymptotic"].append(stats.chi2.sf(own.statistic, 1))
    return {method: np.concatenate(own) for method, own in found.items()}


def too_often(p: Any, level: float) -> bool:
    return bool(stats.poisson.sf((p <= level).sum() - 1, level * p.size) < 1e-4)


def main() -> int:
    warnings.simplefilter("ignore", fs.FastsurvWarning)
    designs = {
        "as long as the others": (1.35, 100, 20_000),
        "a third as long": (0.45, 10_000, 1),
        "four times as long": (5.4, 10_000, 1),
    }
    runs = {name: partial(pvalues, *own) for name, own in designs.items()}
    runs |= {f"{name}, adjusted": partial(adjusted_pvalues, *own) for name, own in designs.items()}
    runs["as long, at four times the risk, adjusted"] = partial(
        adjusted_pvalues, 1.35, 10_000, 1, 2
    )
    runs = {name: run for name, run in runs.items() if all(part in name for part in sys.argv[1:])}
    print(f"| carriers followed | method | {' | '.join(map('p ≤ {:g}'.format, LEVELS))} |")
    print("|---|---|--:|--:|--:|")
    failed = False
    for name, run in runs.items():
        for method, p in run().items():
            known = [level for level in LEVELS if level * p.size >= 10]
            cells = [f"{np.mean(p <= a) / a:.2f}" if a in known else "" for a in LEVELS]
            failed |= method == "auto" and any(too_often(p, level) for level in known)
            print(f"| {name} | {method} | {' | '.join(cells)} |", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
