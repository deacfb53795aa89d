"""Draw a made-up catastrophe model's output for the members in exposure.csv.

python examples/make_storms.py    # writes storm_events.csv and storm_years.csv beside this file
"""

import csv
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent
EVENTS, YEARS = 12, 500

with open(FOLDER / "exposure.csv") as file:
    values = {row["member"]: float(row["exposure"]) * 1e6 for row in csv.DictReader(file)}
members = list(values)  # Neighbours are next to each other, three to a place.

# RandomState, unlike Generator, gives the same stream in every NumPy release.
random = np.random.RandomState(2304)
events, years = [], []
for event in range(1, EVENTS + 1):
    rate, damage = round(0.03 / event, 4), 0.001 * event
    first = 3 * random.randint(len(members) // 3 - 1)
    means = {m: values[m] * damage * random.uniform(0.5, 1.5) for m in members[first : first + 6]}
    events += [f"{event},{member},{rate},{mean:.0f}" for member, mean in means.items()]
    for year in random.randint(1, YEARS + 1, random.poisson(rate * YEARS)):
        years += [(year, member, mean * random.gamma(4, 1 / 4)) for member, mean in means.items()]

for name, header, rows in [
    ("storm_events.csv", "event,member,rate,loss", events),
    ("storm_years.csv", "year,member,loss", [f"{y},{m},{x:.0f}" for y, m, x in sorted(years)]),
]:
    (FOLDER / name).write_text("\n".join([header, *rows, ""]), newline="\n")
