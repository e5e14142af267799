"""Size and power of four tests under proportional, delayed and crossing hazards.

python examples/power_study.py docs/power-study.png
"""

import sys

import numpy as np
from matplotlib import pyplot

import fastsurv as fs

rate = np.log(2) / 12  # the control arm's median is 12 months
hazard_ratios = {  # before and after month 6
    "No effect": (1, 1),
    "Proportional": (0.75, 0.75),
    "Delayed": (1, 0.6),
    "Crossing": (1.4, 0.5),
}
tests = {
    "Log-rank": "logrank",
    "Gehan": "gehan",
    "FH(0, 1)": fs.FlemingHarrington(0, 1),
    "MaxCombo": "maxcombo",
}

figure, axes = pyplot.subplots(2, 4, figsize=(10, 4.6), sharey="row", layout="constrained")
print("| hazards |", " | ".join(tests), "|")
for (name, ratios), (top, bottom) in zip(hazard_ratios.items(), axes.T, strict=True):
    treated = fs.PiecewiseExponential(breaks=[6], rates=rate * np.array(ratios))
    arms = fs.Exponential(rate=rate), treated
    trial = fs.Trial(n=(250, 250), survival=arms, accrual=12, stop_events=350)
    result = fs.power(trial, tests=tests, n_simulations=20_000, rng=1)
    print(f"| {name} |", " | ".join(f"{power:.3f}" for power in result.power), "|")

    large = fs.simulate(fs.Trial(n=(200_000, 200_000), survival=arms, stop_time=30), rng=1)
    arm = np.array(["control", "treated"])[large.group[0]]
    curves = fs.kaplan_meier(large.time[0], large.event[0], arm)
    curves.plot(ax=top, at_risk=False, limits=False, censor_marks=False)
    top.set(title=name, xlabel="Months")
    bottom.bar_label(bottom.barh(result.tests, result.power, color="#0072B2"), fmt=" %.2f")
    bottom.set(xlim=(0, 1.2), ylim=(3.6, -0.6), xticks=[0, 0.5, 1], xlabel="Share rejected at 5%")
    bottom.spines[["top", "right"]].set_visible(False)
for top in axes[0, 1:]:
    top.set_ylabel("")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "power-study.png", dpi=110)
