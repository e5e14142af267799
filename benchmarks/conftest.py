"""The table of ratios, printed after the comparison."""

from collections import defaultdict

import pytest

from benchmarks.cases import CASES
from benchmarks.peers import Measured

OUTCOMES = defaultdict(dict)  # per row and contender: a measurement, or why there is none


@pytest.fixture
def outcomes():
    return OUTCOMES


def duration(seconds):
    scale, unit = next(
        u for u in ((1, "s"), (1e-3, "ms"), (1e-6, "µs")) if seconds >= u[0] or u[0] < 1e-3
    )
    return f"{seconds / scale:.3g} {unit}"


def ratio(value):
    return f"{value:,.0f}x" if value >= 100 else f"{value:.3g}x"


def pytest_terminal_summary(terminalreporter):
    table = ["| work | fastsurv | against | ratio | target | one thread | AVX2 |", "|---" * 7 + "|"]
    everyone = ["| work | everyone else |", "|---|---|"]
    for name, found in OUTCOMES.items():
        case, ours = CASES[name], found.get("fastsurv")
        if ours is None:
            continue
        timed = {who: own for who, own in found.items() if isinstance(own, Measured)}
        best = min(
            (who for who in case.rivals if who in timed),
            key=lambda who: timed[who].seconds,
            default=None,
        )
        against = verdict = target = "-"
        variants = [
            duration(timed[who].seconds) if who in timed else "-" for who in ("one thread", "AVX2")
        ]
        if best is not None:
            theirs = timed[best].seconds
            against, verdict = f"{best}, {duration(theirs)}", ratio(theirs / ours.seconds)
            target = ratio(case.target) + " MISSED" * (theirs / ours.seconds < case.target)
        table.append(
            "| "
            + " | ".join([name, duration(ours.seconds), against, verdict, target, *variants])
            + " |"
        )
        notes = []
        for who, own in found.items():
            differs = (
                who in timed
                and own.answer is not None
                and not abs(own.answer - ours.answer) <= case.tolerance * abs(ours.answer)
            )
            if differs:
                notes.append(
                    f"{who} {duration(own.seconds)} DIFFERS: {own.answer:.7g} for {ours.answer:.7g}"
                )
            elif who != best and (who in case.rivals or who in case.others):
                notes.append(f"{who} {duration(own.seconds) if who in timed else own}")
        if notes:
            everyone.append(f"| {name} | {'; '.join(notes)} |")
    terminalreporter.section("ratios: their best time over ours")
    terminalreporter.write("\n".join([*table, "", *everyone, ""]))
