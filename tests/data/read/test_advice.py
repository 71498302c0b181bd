"""Each flag that a message of the reader suggests leads to the right reading."""

import ast
import dataclasses
import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tsjax.data.read
from tsjax.errors import UserError

X = np.arange(30) % 7 + 10.25
BOTH = np.column_stack([X, X + 50])
DAYS = pd.date_range("2024-01-01", periods=30)
HOURS = pd.date_range("2024-01-01", periods=30, freq="h")
AUTUMN, SPRING = (
    pd.date_range(day, periods=30, freq="h", tz="Europe/Berlin")
    for day in ("2024-10-27", "2024-03-31")
)
SHOP = pd.date_range("2024-10-24", periods=144, freq="h", tz="Europe/Berlin")
SHOP = SHOP[SHOP.hour.isin(range(9, 14))]
BERLIN = "--timezone Europe/Berlin"


@dataclasses.dataclass
class Case:
    content: str | bytes
    said: str
    """Part of the message. Its flags are followed, unless `follow` fills them in."""
    follow: str = ""
    values: object = dataclasses.field(default_factory=lambda: X)
    times: object = None
    given: str = ""
    names: tuple[str, ...] = ()


def csv(sep=",", header=True, **columns):
    return pd.DataFrame(columns).to_csv(index=False, sep=sep, header=header)


def npz(**arrays):
    np.savez(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


def workbook(**sheets):
    with pd.ExcelWriter(buffer := io.BytesIO(), engine="openpyxl") as book:
        for name, values in sheets.items():
            pd.DataFrame({"x": values}).to_excel(book, sheet_name=name, index=False)
    return buffer.getvalue()


def counted_hours(times):
    days = times.strftime("%Y-%m-%d")
    return csv(date=days, hour=pd.Series(days).groupby(days).cumcount() + 1, x=X)


def irregular(times, each, seed=0):
    seconds = np.random.default_rng(seed).integers(0, 3600, each * len(times))
    return times.repeat(each) + pd.to_timedelta(seconds, "s")


def with_gaps(rows, length):
    return pd.Series(X[: len(rows)], rows).reindex(range(length)).to_numpy()


WORKDAYS = pd.date_range("2024-01-01", periods=34)[np.arange(34) % 7 != 6]
QUARTERS = HOURS[:20].append(pd.date_range(HOURS[20], periods=10, freq="15min"))
MINUTES = HOURS[:10].append(pd.date_range(HOURS[10], periods=4 * 60, freq="15min"))
RARE = np.cumsum([0, 1, 1, 1, *np.random.default_rng(0).integers(20, 60, 26)])
SOME = np.cumsum([0, *[1, 1, 3] * 9, 1, 1])
MONTHS = pd.date_range("2010-01-01", periods=150, freq="MS")
PROMO = np.arange(30) % 3 // 2
DRAFT = np.where(np.arange(31) == 30, "draft", "final")
SKY = np.random.default_rng(0).choice(["sun", "rain"], 30)
NAMES = [f"shop {letter}" for letter in "ab"]

TIMES = [
    Case(csv(date=[*DAYS[:5], *[None] * 25], at=DAYS.strftime("%Y%j"), x=X),
         "pass another --time-column", "--time-column at --date-format %Y%j", times=DAYS,
         given="--time-column date"),
    Case(csv(date=DAYS[0], n=range(30), x=X), "pass another --time-column", "--time-column n"),
    Case(csv(date=DAYS, time="noon", x=X), "or pass --time-column", "--time-column date",
         times=DAYS, given="--time-column date,time"),
    Case(csv(date=DAYS.strftime("%Y#%j"), x=X), "or --date-format", "--date-format %Y#%j",
         times=DAYS),
    Case(csv(date=DAYS.strftime("%Y#%j"), x=X), "--time-column none"),
    Case(csv(date=DAYS.strftime("%b %d"), x=X), "or pass --date-format", "--date-format '%b %d'"),
    Case(csv(date=DAYS[:12].strftime("%d/%m/%Y"), x=X[:12]), "--date-order dmy", values=X[:12],
         times=DAYS[:12]),
    Case(csv(date=DAYS[:12].strftime("%m/%d/%Y"), x=X[:12]), "--date-order mdy", values=X[:12],
         times=DAYS[:12]),
    Case(csv(date=MONTHS.strftime("%d/%m/%Y"), x=1.5), "--date-order overrides", "--date-order dmy",
         np.full(150, 1.5), MONTHS),
    Case(csv(t=np.arange(30), x=X), "--time-column none", values=np.c_[np.arange(30), X]),
    Case(csv(t=np.arange(30) ** 1.5, x=X), "--time-column none", given="--time-column t",
         values=np.c_[np.arange(30) ** 1.5, X]),
    Case(csv(ds=np.arange(30) + 1990, x=X), "--date-format none", times=range(1990, 2020)),
    Case(csv(ds=np.arange(30) + 20_000, x=X), "--date-format none", times=range(20_000, 20_030)),
    Case(csv(date=HOURS.normalize(), slot=HOURS.hour, x=X), "--time-column DATE,TIME",
         "--time-column date,slot", times=HOURS),
]  # fmt: skip
ZONES = [
    Case(csv(time=AUTUMN, x=X), "--timezone gives local", BERLIN, times=AUTUMN),
    Case(csv(time=(days := pd.date_range("2024-10-20", periods=30, tz="Europe/Berlin")), x=X),
         "--timezone keeps", BERLIN, times=days),
    Case(csv(time=AUTUMN.tz_localize(None), x=X), "pass --timezone", BERLIN, times=AUTUMN),
    Case(csv(time=SPRING.tz_localize(None), x=X), "pass --timezone", BERLIN, times=SPRING),
    Case(csv(time=AUTUMN.tz_localize(None), zone=AUTUMN.strftime("%Z"), x=X), "pass --timezone",
         BERLIN, times=AUTUMN),
    Case(csv(time=SPRING.tz_convert("+01:00").tz_localize(None), x=X), "another --timezone",
         "--timezone +01:00", times=SPRING, given=BERLIN),
    Case(csv(time=AUTUMN.strftime("%Y-%m-%d %H:%M %Z").str.replace("CET", "XYZ"), x=X),
         "Pass --timezone", BERLIN, times=AUTUMN),
    Case(csv(time=SHOP, x=X), "--timezone keeps", BERLIN, times=SHOP),
    Case(csv(time=SHOP.tz_convert("UTC"), x=X), "local --timezone", BERLIN, times=SHOP),
    Case(counted_hours(AUTUMN), "the file's --timezone", BERLIN, times=AUTUMN.shift(1)),
    Case(counted_hours(AUTUMN), "another --timezone", BERLIN, times=AUTUMN.shift(1),
         given="--timezone UTC"),
]  # fmt: skip
STEPS = [
    Case(csv(time=irregular(HOURS, 12), x=X.repeat(12)), "Pass --frequency 5min", "--frequency h",
         times=HOURS),
    Case(csv(time=irregular(HOURS, 1).append(irregular(HOURS, 1, 1)), id=np.repeat([*"ab"], 30),
             x=BOTH.T.ravel()), "--frequency h", values=BOTH, times=HOURS),
    Case(csv(day=np.tile(DAYS, 2), x=BOTH.T.ravel()), "--frequency D", values=X + 25, times=DAYS),
    Case(csv(day=np.tile(DAYS, 2), x=BOTH.T.ravel()), "pass --aggregate sum", "--aggregate sum",
         2 * X + 50, DAYS),
    Case(csv(day=DAYS[:28], x=1.5), "For totals, pass --aggregate sum", "--aggregate sum",
         np.full(4, 10.5), given="--frequency W"),
    Case(csv(day=DAYS[:28].delete(9), x=1.5), "pass --fill zero", "--fill zero",
         [10.5, 9, 10.5, 10.5], given="--frequency W --aggregate sum"),
    Case(csv(day=DAYS.delete(9).repeat(2), x=1.5), "--fill past", given="--aggregate sum",
         values=np.where(np.arange(30) == 9, np.nan, 3)),
    Case(csv(day=WORKDAYS, x=X), "--calendar full",
         values=with_gaps((WORKDAYS - WORKDAYS[0]).days, 34)),
    Case(csv(time=QUARTERS, x=X), "--frequency 15min",
         values=with_gaps([*range(0, 80, 4), *range(80, 90)], 90)),
    Case(csv(time=MINUTES, x=1.5), "--frequency h", values=np.full(70, 1.5)),
    Case(csv(day=DAYS[0] + pd.to_timedelta(SOME, "D"), x=X // 1), "--fill zero",
         values=np.nan_to_num(with_gaps(SOME, SOME[-1] + 1)) // 1),
    Case(csv(day=DAYS[0] + pd.to_timedelta(RARE, "D"), x=X), "--fill zero",
         values=np.nan_to_num(with_gaps(RARE, RARE[-1] + 1))),
]  # fmt: skip
SERIES = [
    Case(csv(day=[*DAYS, *DAYS[:15]], depth=[1.5] * 30 + [2.5] * 15, x=[*X, *X[:15]]),
         "pass it as --id-column", "--id-column depth", np.c_[X, with_gaps(range(15), 30)]),
    Case(csv(day=DAYS.append(DAYS[:1]), kind=DRAFT, x=[*X, 7]), "--id-column 'kind'",
         values=np.c_[X, [7, *[np.nan] * 29]]),
    Case(csv(day=DAYS.append(DAYS[:1]), kind=DRAFT, x=[*X, 7]), "--id-column none",
         values=[8.625, *X[1:]]),
    Case(csv(time=HOURS[:24], kind=np.repeat([*"ab"], 12), x=np.repeat([1.5, 2.5], 12)),
         "--id-column 'kind'", "--id-column kind --frequency D", [[1.5, 2.5]],
         given="--frequency D"),
    Case(csv(time=irregular(HOURS, 6), pay=np.resize(SKY, 180), x=1.5), "--id-column none",
         values=np.full(30, 1.5), given="--frequency h", times=HOURS),
    Case(csv(store=np.repeat([*"ab"], 30), x=BOTH.T.ravel()), "--id-column 'store'", values=BOTH),
    Case(csv(unique_id="a", ds=DAYS, y=0.5, z=X), "--value-column chooses", "--value-column z"),
    Case(csv(unique_id=["a"] * 30 + [None], shop="b", ds=DAYS.insert(30, DAYS[0]), y=[*X, X[0]]),
         "pass another --id-column", "--id-column shop"),
    Case(csv(unique_id=[*"a" * 30, *"b" * 9], ds=[*DAYS, *DAYS[:9]], y=[*X, *X[:9]]),
         "--series joint", values=np.c_[X, with_gaps(range(9), 30)], given="--series auto"),
    Case(csv(unique_id=np.repeat([*"ab"], 30), ds=np.tile(DAYS, 2), y=BOTH.T.ravel(),
             promo=[*PROMO, *PROMO[::-1]]), "--series pooled", values=BOTH.T.ravel(),
         given="--future promo"),
    Case(csv(unique_id=np.repeat([*"ab"], 30), ds=[*DAYS, *DAYS.shift(9999)], y=BOTH.T.ravel()),
         "--series pooled", values=BOTH.T.ravel()),
    Case(csv(day=DAYS, x=[*X[:25], *[None] * 5], promo=PROMO), "in --future", "--future promo",
         X[:25]),
    Case(csv(day=MONTHS, x=1.5, sky=np.resize(SKY, 150)), "given as --future", "--future sky",
         np.full(150, 1.5)),
    Case(pd.DataFrame(BOTH.T, NAMES).add_prefix("col ").to_csv(), "--time-column header",
         values=BOTH),
    Case(pd.DataFrame(BOTH.T, NAMES, range(1991, 2021)).to_csv(), "--time-column none",
         values=BOTH.T),
    Case(pd.DataFrame(BOTH.T, [NAMES, ["A", "B"]], DAYS).rename_axis(["name", "code"]).to_csv(),
         "--id-column chooses", "--id-column code", BOTH, names=("A", "B")),
]  # fmt: skip
FORM = [
    Case(csv(x=[*X[:29], -9999]), "--missing none", values=[*X[:29], -9999]),
    Case(csv(x=[-9999] * 5), "--missing none", values=[-9999] * 5),
    Case("day;x\n2024-01-01;1.234\n", "--decimal '.'", "--decimal . --frequency D", [1.234],
         given="--frequency D"),
    Case("x;y\n1.234;1\n2.345;2\n", "--decimal ','", values=[[1234, 1], [2345, 2]]),
    Case('x,y\n"1,234",1\n"2,345",2\n', "--decimal ','", values=[[1.234, 1], [2.345, 2]]),
    Case(csv("!", a=X, b=X + 50), "file's --delimiter", "--delimiter !", BOTH),
    Case(csv(t=range(30), site="a"), "--header or --time-column", "--time-column none", range(30)),
    Case("a\n" + "1\n" * 3 + "1,5\n", "the right --delimiter", "--delimiter ;",
         [1, 1, 1, 1.5], given="--delimiter , --header 1"),
    Case("3,7,5\n" + csv(header=False, a=X - 7, b=X - 6, c=X - 8), "--header 1",
         values=np.c_[X - 7, X - 6, X - 8]),
    Case("3,7,5\n" + csv(header=False, a=X - 7, b=X - 6, c=X - 8), "--header 0",
         values=[[3, 7, 5], *np.c_[X - 7, X - 6, X - 8]]),
    Case("900,700\n" + csv(header=False, a=X, b=X), "--header 0",
         values=[[900, 700], *np.c_[X, X]]),
    Case("12.5,14.5\n" + csv(header=False, a=X, b=X + 50), "as --header", "--header 1", BOTH),
    Case(csv(Łódź=X).encode("cp1250"), "pass --encoding", "--encoding cp1250", names=("Łódź",)),
    Case(csv(Łódź=X).encode("cp1250"), "the right --encoding", "--encoding cp1250",
         names=("Łódź",), given="--encoding utf-8"),
    Case(npz(a=X, b=BOTH), "with --sheet", "--sheet a"),
    Case(npz(data=BOTH, b=X), "--sheet chooses", "--sheet b"),
    Case(workbook(a=np.ones(99), b=X), "--sheet chooses", "--sheet b"),
    Case(json.dumps({"hourly": {"x": [1] * 99}, "daily": {"x": list(X)}}), "--sheet chooses",
         "--sheet daily"),
]  # fmt: skip
CASES = [*TIMES, *ZONES, *STEPS, *SERIES, *FORM]
# These object to the value of a flag, and suggest none.
OBJECTIONS = r"--\S+ (takes|needs|must|is|names)|--\S+ $|Unknown --|.* an input of --future"


def options(flags):
    words = shlex.split(flags)
    pairs = zip(words[::2], words[1::2], strict=True)
    made = {flag[2:].replace("-", "_"): value for flag, value in pairs}
    return made | ({"header": int(made["header"])} if "header" in made else {})


def message(read, case):
    try:
        return "\n".join(read(case.content, **options(case.given)).notes)
    except UserError as error:
        return str(error)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.said)
def test_following_a_message_gives_the_right_reading(read, case):
    assert case.said in message(read, case)
    followed = options(case.follow or case.said)
    assert f"--{next(iter(followed))}".replace("_", "-") in case.said
    series = read(case.content, **options(case.given) | followed)
    expected = np.array(case.values, float)
    np.testing.assert_allclose(series.values, expected.reshape(len(expected), -1))
    assert series.channels == (case.names or series.channels)
    if case.times is not None:
        times = (series.clock or series.form.counter).at(np.arange(len(expected)))
        assert list(times) == list(case.times)


def test_each_message_that_suggests_a_flag_has_a_case(read):
    said, untested = "\n".join(message(read, case) for case in CASES), []
    for file in Path(tsjax.data.read.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
        docstrings = [node.value for node in nodes if isinstance(node, ast.Expr)]
        texts = [n.value for n in nodes if isinstance(n, ast.Constant) and n not in docstrings]
        untested += [
            f"{file.name}: {text}"
            for text in map(str, texts)
            if re.search("--[a-z]", text) and not re.match(OBJECTIONS, text) and text not in said
        ]
    assert untested == []
