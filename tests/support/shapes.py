"""One table of series, written in each shape in which services export them.

A writer takes a frame with the times as its index, and gives the bytes of a file or a table.
"""

import io
import json

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import xlwt


def long(frame):
    return frame.reset_index().melt("time", var_name="sensor")


def own_times(frame):
    """Each reading at some moment of its step, one series after the other."""
    table = long(frame)
    seconds = np.random.default_rng(0).integers(0, 3000, len(table))
    return table.assign(time=table["time"] + pd.to_timedelta(seconds, "s")).to_csv(index=False)


def world_bank(frame):
    wide = frame.T.rename_axis("Country Name").reset_index()
    wide.insert(1, "Indicator Name", "Widgets, total")
    rows = wide.to_csv(index=False, quoting=1, lineterminator=",\n")
    return f'"Data Source","Indicators",\n\n"Last Updated Date","2025-01-01",\n\n{rows}'


def eurostat(frame):
    """The newest time first, with a flag on some values."""
    lines = ["\t".join(["freq,unit,geo\\TIME_PERIOD", *(f"{time} " for time in frame.index[::-1])])]
    for name, values in frame[::-1].items():
        cells = [": c" if np.isnan(x) else f"{x} {'p' * (at < 2)}" for at, x in enumerate(values)]
        lines.append("\t".join([f"A,NR,{name}", *cells]))
    return "\n".join(lines)


def tsf(frame):
    word = {"h": "hourly", "D": "daily", "MS": "monthly", "YS-JAN": "yearly"}[frame.index.freqstr]
    head = "# A comment\n@relation r\n@attribute series_name string\n@attribute start date\n"
    lines = [
        f"{name}:{frame.index[0]:%Y-%m-%d %H-%M-%S}:" + ",".join(map(str, own)).replace("nan", "?")
        for name, own in frame.items()
    ]
    return f"{head}@frequency {word}\n@data\n" + "\n".join(lines)


def by_column(frame):
    table = frame.reset_index().astype({"time": str})
    return {name: [None if x != x else x for x in cells] for name, cells in table.items()}


def open_meteo(frame):
    units = dict.fromkeys(by_column(frame), "°C")
    return json.dumps({"latitude": 52.5, "hourly_units": units, "hourly": by_column(frame)})


def pandas_json(orient, reset=False, **more):
    return lambda frame: (frame.reset_index() if reset else frame).to_json(
        orient=orient, date_format="iso", **more
    )


def workbook(engine):
    def write(frame):
        frame.to_excel(buffer := io.BytesIO(), engine=engine)
        return buffer.getvalue()

    return write


def xls(frame):
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    sheet = book.add_sheet("Data")
    for column, (name, cells) in enumerate(frame.reset_index().items()):
        sheet.write(0, column, name)
        for row, cell in cells.dropna().items():
            sheet.write(row + 1, column, cell, *[style] * (name == "time"))
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def placeholders(frame):
    more = pd.date_range(frame.index[0], periods=3 * len(frame), freq=frame.index.freq, name="time")
    return frame.reindex(more).to_csv(na_rep="tba")


SHAPES = {
    "long": lambda frame: long(frame).to_csv(index=False),
    "placeholders": placeholders,
    "transposed": lambda frame: frame.T.to_csv(),
    "transposed frame": lambda frame: frame.T,
    "transposed workbook": lambda frame: workbook("openpyxl")(frame.T),
    "World Bank": world_bank,
    "Eurostat": eurostat,
    "tsf": tsf,
    "records": pandas_json("records", reset=True),
    "JSON Lines": pandas_json("records", reset=True, lines=True),
    "long records": lambda frame: long(frame).to_json(orient="records", date_format="iso"),
    **{f"JSON by {how}": pandas_json(how) for how in ("columns", "index", "split", "table")},
    "Open-Meteo": open_meteo,
    "xlsx": workbook("openpyxl"),
    "ods": workbook("odf"),
    "xls": xls,
    "Arrow": lambda frame: pa.table(frame.reset_index()),
    "Polars": lambda frame: pl.from_arrow(pa.table(long(frame))),
    "lazy Polars": lambda frame: pl.from_arrow(pa.table(frame.reset_index())).lazy(),
}
