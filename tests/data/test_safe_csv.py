import csv

import pandas as pd
import pytest

from tsjax.data import load
from tsjax.data.safe_csv import write_csv
from tsjax.errors import UserError


@pytest.mark.parametrize("text", ["=1+1", "+x", "-x", "@x", "\tx", "\rx", " =x"])
def test_text_stays_text_and_numbers_stay_numbers(tmp_path, text):
    frame = pd.DataFrame({text: [-1.5], "text": [text], "kind": pd.Categorical([text])})
    write_csv(frame, tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(newline="") as file:
        header, row = csv.reader(file)
    assert (header, row) == ([f"'{text}", "text", "kind"], ["-1.5", f"'{text}", f"'{text}"])
    assert frame["text"][0] == text


def test_guarded_names_read_back(clean, tmp_path, assert_clean):
    write_csv(clean.set_axis(["time", "=1+1", "'-x"], axis="columns"), tmp_path / "a.csv")
    assert_clean(load(tmp_path / "a.csv"), ("=1+1", "'-x"))


def test_a_failed_write_leaves_no_partial_file(clean, tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(UserError, match="Cannot write"):
        write_csv(clean, tmp_path / "taken")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
