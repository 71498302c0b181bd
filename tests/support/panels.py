"""Long tables and shops with promotions, whose true patterns are known."""

import numpy as np
import pandas as pd

WEEK = np.array([1.0, 1.05, 1.1, 1.05, 1.15, 1.3, 0.8])
RAGGED = {
    "alder": ("2023-01-01", 200, 100),
    "birch": ("2023-02-03", 167, 5),
    "cedar": ("2023-01-01", 120, 2000),
    "dogwood": ("2023-05-21", 60, 80),
}
"""Each series' first day, its rows and its level."""
LIFT = 40


def weekly(days, level):
    return level * WEEK[pd.DatetimeIndex(days).day_of_week]


def panel(spans=RAGGED, noise=0.01):
    random, parts = np.random.default_rng(0), []
    for name, (first, rows, level) in spans.items():
        days = pd.date_range(first, periods=rows)
        sold = weekly(days, level) + noise * level * random.normal(size=rows)
        parts.append(pd.DataFrame({"item": name, "day": days, "sold": sold}))
    return pd.concat(parts, ignore_index=True)


def shop(rows=300, ahead=7, seed=0):
    """Sales that a promotion lifts and rain lowers. The last rows have only those two."""
    random, days = np.random.default_rng(seed), pd.date_range("2023-01-02", periods=rows + ahead)
    promo = (random.random(len(days)) < 0.25).astype(int)
    sky = random.choice(["sun", "rain", "cloud"], len(days))
    table = pd.DataFrame({"day": days, "sales": 0.0, "promo": promo, "sky": sky})
    table["sales"] = expected_sales(table) + random.normal(size=len(days))
    table.loc[rows:, "sales"] = np.nan
    return table


def expected_sales(table):
    return weekly(table["day"], 100) + LIFT * table["promo"] - 15 * (table["sky"] == "rain")


def shops(rows=(200, 160, 120), ahead=7):
    tables = [shop(n, ahead, seed).assign(store=seed + 1) for seed, n in enumerate(rows)]
    return pd.concat(tables, ignore_index=True)


def daily(rows=300, seed=0, first="2023-01-02", **values):
    """Near 100, with a weekly cycle and noise of 2."""
    days = pd.date_range(first, periods=rows)
    noise = np.random.default_rng(seed).normal(0, 2, rows)
    return pd.DataFrame({"day": days, "y": weekly(days, 100) + noise, **values})


def having(table, rows, value):
    """A copy with this `y` in these rows."""
    table = table.copy()
    table.loc[rows, "y"] = value
    return table


def staggered(edit=lambda table: table, count=10):
    """A long table of `daily` series that end together. The first is edited."""
    firsts = pd.date_range("2023-01-02", periods=count, freq="7D")
    first, *others = (daily(300 - 7 * n, n, day, item=f"s{n}") for n, day in enumerate(firsts))
    return pd.concat([edit(first), *others], ignore_index=True)


def register(rows=400, restart=None):
    """A meter that gains 14.4 a day, read each hour. It may start again from 0 at a row."""
    hours = np.arange(rows)
    gains = 0.6 + 0.4 * np.sin(2 * np.pi * hours / 24)
    count = 48_000 + np.cumsum(gains + np.random.default_rng(0).normal(0, 0.02, rows))
    if restart:
        count[restart:] -= count[restart - 1]
    return pd.DataFrame({"time": pd.date_range("2024-05-06", periods=rows, freq="h"), "y": count})
