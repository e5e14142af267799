"""Design a trial of a treatment that starts to work after six months, with two interim looks.

python examples/power_study.py [PICTURE [TRIALS]]
"""

import sys
from dataclasses import replace

import numpy as np
from matplotlib import pyplot

import fastsurv as fs

picture, trials = [*sys.argv[1:], *["power-study.png", 20_000][len(sys.argv) - 1 :]]
rate = np.log(2) / 12  # the control arm's median is 12 months


def arms(before, after):
    """From the hazard ratios before and after month 6."""
    treated = fs.PiecewiseExponential(breaks=[6], rates=[before * rate, after * rate])
    return fs.Exponential(rate=rate), treated


trial = fs.Trial(n=(300, 300), survival=arms(1, 0.6), accrual=18)
tests = {"Log-rank": "logrank", "Modest": fs.Modest(12), "MaxCombo": "maxcombo"}
rules = {"looks": [0.5, 0.75], "alpha": 0.025, "alternative": "less"}
rules |= {"futility": [-1, 0], "n_simulations": int(trials), "rng": 1}

# 1. The events that each test needs for a power of 0.9.
sizes = {name: fs.sample_size(trial, power=0.9, tests=own, **rules) for name, own in tests.items()}
for name, own in sizes.items():
    print(f"{name} needs {own.events} events (error {own.size_error:.1f}; theory {own.asymptotic})")

# 2. The modestly weighted test: its bounds, when its looks come, and how often each stops it.
chosen = sizes["Modest"]
print(chosen.simulated, chosen.expected_events(), sep="\n\n", end="\n\n")

# 3. The same trial, if the effect is not as hoped.
effects = {
    "None": arms(1, 1),
    "Proportional": arms(0.75, 0.75),
    "Delayed": arms(1, 0.6),
    "Crossing": arms(1.4, 0.5),
}
print(fs.power_grid(chosen.trial, {"survival": effects}, tests=tests, **rules))

figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
large = fs.simulate(replace(trial, n=(100_000, 100_000), accrual=0, stop_time=36), rng=1)
arm = np.array(["Control", "Treated"])[large.group[0]]
curves = fs.kaplan_meier(large.time[0], large.event[0], arm, time_unit="months")
curves.plot(ax=left, at_risk=False, limits=False, censor_marks=False)
fs.power_grid(trial, {"stop_events": range(200, 551, 70)}, tests=tests, **rules).plot(ax=right)
right.set_xlabel("Events at the final analysis")
figure.savefig(picture, dpi=110)
