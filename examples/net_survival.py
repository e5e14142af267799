"""Age-standardised net survival by stage. The life table and the patients are both made up."""

import numpy as np

import fastsurv as fs

sex, age, year = (own.ravel() for own in np.meshgrid(["F", "M"], range(111), range(2000, 2025)))


def death_rate(sex, age, year):
    """Gompertz's law, not any country's rates."""
    return 3e-4 + 2e-5 * np.exp(0.097 * age - 0.015 * (year - 2000) + 0.4 * (sex == "M"))


rates = fs.RateTable({"sex": sex, "age": age, "year": year, "rate": death_rate(sex, age, year)})

n, rng = 200_000, np.random.default_rng(0)
patients = {
    "sex": rng.choice(["F", "M"], n),
    "stage": rng.choice(["I", "II", "III"], n),
    "age": np.clip(rng.normal(66, 11, n), 20, 90),
    "diagnosed": rng.uniform(2005, 2024, n),
}
excess = np.select([patients["stage"] == own for own in ("I", "II")], [0.02, 0.08], 0.3)
death = rng.exponential(1 / (excess * 2 ** ((patients["age"] - 65) / 25)))
for month in np.arange(240) / 12:  # other causes strike a month at a time
    now = np.floor(patients["age"] + month), np.floor(patients["diagnosed"] + month)
    wait = rng.exponential(1 / death_rate(patients["sex"], *now))
    death = np.where(wait < 1 / 12, np.minimum(death, month + wait), death)
patients["years"] = np.minimum(death, 2025 - patients["diagnosed"])
patients["dead"] = death == patients["years"]

columns = "years", "dead", "stage"
options = {"data": patients, "rates": rates, "age": "age", "date": "diagnosed"}
options |= {"time_unit": "years", "horizon": 10}

net = fs.net_survival(*columns, standard="icss1", **options)
print(net, net.crude(10), sep="\n\n", end="\n\n")
print(fs.net_survival(*columns, period=(2020, 2025), **options).at(5), end="\n\n")
print(fs.net_logrank(*columns, strata=fs.Cut("age", [45, 55, 65, 75]), **options), end="\n\n")
print(fs.one_sample_logrank(*columns, **options))
