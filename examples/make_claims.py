"""Draw six years of records for a made-up mutual of 30 farms, mills and shops.

python examples/make_claims.py    # writes claims.csv and exposure.csv beside this file
"""

from datetime import date, timedelta
from pathlib import Path

import numpy as np

YEARS = range(2019, 2025)
PLACES = ["Alder", "Brook", "Cliff", "Dale", "Elm", "Fern", "Glen", "Heath", "Ivy", "Juniper"]
# For each trade: the usual insured value in millions, and the median claim.
TRADES = {"Farm": (3.0, 3000), "Mill": (8.0, 6000), "Shop": (2.0, 1200)}
RATE = 0.4  # Claims a year for each million insured.

# RandomState, unlike Generator, gives the same stream in every NumPy release.
random = np.random.RandomState(2303)
exposures, claims = [], []
for place in PLACES:
    for trade, (usual, median) in TRADES.items():
        member, proneness = f"{place} {trade}", random.gamma(3, 1 / 3)
        value = usual * random.lognormal(0, 0.5)
        joined = YEARS[3] if place == "Juniper" else YEARS[0]
        for year in range(joined, YEARS.stop):
            value *= random.uniform(1, 1.06)
            exposures.append(f"{member},{year},{value:.2f},{trade}")
            for _ in range(random.poisson(RATE * proneness * value)):
                day = date(year, 1, 1) + timedelta(random.randint(365))
                loss = median * random.lognormal(0, 1) * 1.03 ** (year - YEARS.stop)
                claims.append(f"{day},{member},{loss:.2f}")

for name, header, rows in [
    ("claims.csv", "date,member,loss", sorted(claims)),
    ("exposure.csv", "member,year,exposure,class", exposures),
]:
    Path(__file__).with_name(name).write_text("\n".join([header, *rows, ""]), newline="\n")
