"""Seeded tables in every supported style, and damaged copies of them."""

import csv
import io
import random

import numpy as np

from afpo_jax.tables import read_losses, read_members

NAMES = [
    "Hill",
    "Café Nord",
    "Total Fitness",
    "007",
    "12",
    "Average Joe",
    "山田",
    "A, B & Co",
    "NA",
]
TOTALS = ["Total", "Grand total:", "Summe", "合计", "Cyfanswm", "Total 2001-2020", ""]
NOTES = ["Source: claims system", "* Provisional, as of May", "Checked by the treasurer"]
JUNK = [
    *["", " ", "-", "Total", "Average", "member", "loss", "weight", "probability", "year", "#"],
    *["1e999", "-1e308", "1e308", "1e-320", "inf", "nan", "0", "-5", "5%", "(3)", "$", "1,234"],
    *['"', "\n", "\r", "\0", ",", ";", "\t", "=1+1", "#REF!", "£000", "²", "٣", "9" * 400, "sep=;"],
]


def _amount(rng, style):
    if rng.random() < 0.25:
        return 0
    return rng.randrange(1, 10**7) / 100 if style == "cents" else 100 * rng.randrange(1, 9)


def _written(rng, rows, header, is_small):
    """The rows as a file's bytes, with the options that it needs."""
    separator = rng.choice(",;\t|")
    comma, grouped, dashes = (rng.random() < 0.4 for _ in range(3))
    sign = rng.choice(["", "", "£", "€ "])

    def cell(value):
        if isinstance(value, str):
            return value
        if dashes and not value:
            return " - "
        text = format(value, ("," if grouped else "") + (".0f" if is_small else ".2f"))
        return sign + (text.translate(str.maketrans(",.", ".,")) if comma else text)

    lines = [["Losses of the pool"], []] * (rng.random() < 0.3)
    lines += [header, *([cell(value) for value in row] for row in rows)]
    lines += [[], [rng.choice(NOTES)]] * (rng.random() < 0.3)
    writer = csv.writer(text := io.StringIO(), delimiter=separator)
    writer.writerows(lines)
    data = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
    return data, {"decimal_mark": "comma" if comma else "point"}


def scenario_table(rng):
    """A file, its options, the members, their losses, and whether it is free of coincidence."""
    names, count = rng.sample(NAMES, rng.randint(1, 4)), rng.randint(1, 9)
    style = rng.choice(["cents", "cents", "hundreds"])
    losses = [[_amount(rng, style) for _ in names] for _ in range(count)]
    pattern = rng.choice(["20{:02}", "FY20{:02}", "2020-01-{:02}", "names", None])
    labels = [
        chr(97 + k) * 3 if pattern == "names" else (pattern or "").format(k + 1)
        for k in range(count)
    ]
    rows = [[label, *row] for label, row in zip(labels, losses, strict=True)]
    has_total = rng.random() < 0.5
    if has_total:
        total = [rng.choice(TOTALS), *np.sum(losses, axis=0).tolist()]
        if count > 3 and pattern and rng.random() < 0.4:
            rows.append(["Subtotal", *np.sum(losses[2:], axis=0).tolist()])
            rows.insert(2, ["Subtotal", *np.sum(losses[:2], axis=0).tolist()])
        rows.insert(rng.choice([0, len(rows), len(rows)]), total)
    header = ["case", *names]
    if rng.random() < 0.3:
        header, rows = [*header, "Total"], [[*row, sum(row[1:])] for row in rows]
    if pattern is None:
        header, rows = header[1:], [row[1:] for row in rows]
    is_plain = style == "cents" and np.count_nonzero(losses, axis=0).max() > 2
    # With no word for it, a total of small round numbers cannot be told from a scenario.
    is_known = is_plain or not has_total or (pattern and total[0] in TOTALS[:4])
    # Above subtotals, a total with no word for it looks like a row that the first one missed.
    if has_total and len(rows) > count + 1 and rows[0][0] == "Cyfanswm":
        is_plain = False
    data, options = _written(rng, rows, header, style != "cents")
    return data, options, names, losses if is_known else None, is_plain


def loss_table(rng):
    names, style = rng.sample(NAMES, rng.randint(1, 6)), rng.choice(["cents", "hundreds"])
    losses = [_amount(rng, style) for _ in names]
    rows = rng.sample([list(row) for row in zip(names, losses, strict=True)], len(names))
    rows += [[rng.choice(TOTALS), sum(losses)]] * (rng.random() < 0.5)
    data, options = _written(rng, rows, ["Member", "Loss"], style != "cents")
    return data, options, names, losses, style == "cents" and np.count_nonzero(losses) > 2


def _scenarios(path, names, **options):
    size = len(names)
    members = {"member": names, "disutility": ["power"] * size, "sigma": [1] * size}
    return read_members(members, path, **options).scenarios


def check_round_trip(seed, path):
    """A table reads back the same. Only one with a coincidence may be refused, and by name."""
    rng = random.Random(seed)
    make, read = rng.choice([(scenario_table, _scenarios), (loss_table, read_losses)])
    data, options, names, losses, is_plain = make(rng)
    path.write_bytes(data)
    try:
        found = read(path, names, **options)
    except ValueError as error:
        assert not is_plain and f"{path}, row " in str(error), (seed, error)
        return False
    assert losses is None or found.tolist() == losses, seed
    return True


def check_damaged(seed, path, members_text):
    """Whatever is done to a table, it gives finite numbers or a message that names the file."""
    rng = random.Random(seed)
    make, read = rng.choice([(scenario_table, _scenarios), (loss_table, read_losses), (None, None)])
    if make is None:
        text, names = members_text + rng.choice(["", "Total,,3,,,,,\n"]), None
    else:
        data, _, names, _, _ = make(rng)
        text = data.decode("utf-16" if data.startswith(b"\xff\xfe") else "utf-8-sig")
    separator = max(",;\t|", key=text.count)
    rows = [line.split(separator) for line in text.splitlines()]
    for _ in range(rng.randint(1, 5)):
        row, harm = rng.choice(rows), rng.randrange(7)
        if harm < 3:
            row[rng.randrange(len(row))] = rng.choice(JUNK)
        elif harm == 3:
            junk = [rng.choice(JUNK) for _ in row]
            rows.insert(rng.randint(0, len(rows)), rng.choice([junk, list(row), junk[:1]]))
        elif harm == 4:
            junk = rng.choice([None, *JUNK])
            for k, each in enumerate(rows):
                each.append(rng.choice(JUNK) if junk is None or not k else junk)
        elif harm == 5 and len(rows) > 1:
            rows.remove(row)
        else:
            rows = rng.choice([rows[::-1], [list(column) for column in zip(*rows, strict=False)]])
    path.write_text("\n".join(map(separator.join, rows)), encoding="utf-8")
    try:
        if names is None:
            assert read_members(path).names, seed
        else:
            assert np.isfinite(read(path, names)).all(), seed
    except ValueError as error:
        assert str(error).startswith(str(path)), (seed, error)
        return False
    return True
