from tsjax.report.costs import costs


def test_measuring_adds_time_and_memory(trained):
    table = costs(trained, most=1, measured=True)
    row = dict(zip(table.header, (cell.text for cell in table.rows[0]), strict=True))
    assert row["Forecast time"].endswith(" ms")
    # The batch of inputs alone is 32 windows x 3 channels x 16 steps x 4 bytes.
    assert float(row["Forecast memory"].removesuffix(" kB")) > 6.1
