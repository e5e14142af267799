"""Write a made-up cancer registry's extract, as untidy as a real one, and a made-up life table."""

import csv
import sys
from pathlib import Path

import numpy as np

STAGES = {"I": 0.02, "II": 0.07, "III": 0.2, "IV": 0.7}  # with their yearly excess hazards
LAST_DAY = np.datetime64("2025-06-30")


def death_rate(sex, age, year):
    """Gompertz's law, not any country's rates."""
    return 3e-4 + 2e-5 * np.exp(0.097 * age - 0.015 * (year - 2000) + 0.4 * (sex == "M"))


def life_table():
    for sex in "FM":
        for year in range(2005, 2026):
            for age in range(111):
                yield sex, age, year, f"{death_rate(sex, age, year):.6f}"


def patients(n):
    rng = np.random.default_rng(0)
    sex, age = rng.choice(["F", "M"], n), np.clip(rng.normal(66, 11, n), 20, 90).round(1)
    stage = rng.choice(list(STAGES), n, p=[0.25, 0.3, 0.25, 0.2])
    diagnosed = np.datetime64("2010-01-01") + rng.integers(0, 14 * 365, n)
    excess = np.array([STAGES[own] for own in stage]) * 2 ** ((age - 65) / 30)
    cancer, other = rng.exponential(1 / excess), np.full(n, np.inf)
    year = 1970 + diagnosed.astype(float) / 365.25
    for month in np.arange(16 * 12) / 12:  # other causes strike a month at a time
        wait = rng.exponential(1 / death_rate(sex, np.floor(age + month), np.floor(year + month)))
        other = np.where(wait < 1 / 12, np.minimum(other, month + wait), other)
    years = np.minimum(np.minimum(cancer, other), lost := rng.exponential(60, n))
    end = diagnosed + np.ceil(365.25 * years).astype(int)
    is_dead, end = (years < lost) & (end <= LAST_DAY), np.minimum(end, LAST_DAY)
    status = np.where(is_dead, np.where(cancer < other, "Cancer", "Other"), "Alive")
    status = np.where(rng.random(n) < 0.005, "Unknown", status)
    stage = np.where(rng.random(n) < 0.03, "NA", stage)
    site = rng.choice(["Colon", "Rectum"], n, p=[0.7, 0.3])
    for i in range(n):
        first, last = (own[i].item().strftime("%d/%m/%Y") for own in (diagnosed, end))
        dates = (last, "") if is_dead[i] else ("", last)
        shown = str(age[i]).replace(".", ",")
        yield f"P{i:06d}", site[i], sex[i], shown, stage[i], first, *dates, status[i]


def write(folder, n=20_000):
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / "extract.csv", "w", newline="", encoding="utf-8-sig") as file:
        writer = csv.writer(file, delimiter=";")
        writer.writerows([["Colorectal cancer, made-up records"], []])
        names = "patient site sex age stage diagnosed died last_seen status"
        writer.writerows([names.split(), *patients(n)])
    with open(folder / "rates.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([("sex", "age", "year", "rate"), *life_table()])


if __name__ == "__main__":
    write(Path(sys.argv[1] if sys.argv[1:] else "study"))
