"""Each limit in docs/inputs.md, from both sides."""

import json

import polars as pl
import pytest

from log_forms import CLEAN, TRUTH, complaint, prepare, read, save
from streammix.errors import InputError


def test_the_header_is_among_the_first_200_lines(tmp_path):
    assert read(save(tmp_path / "log", "Title\n" * 199 + CLEAN)).events == TRUTH
    log = save(tmp_path / "log", "Title\n" * 200 + CLEAN)
    assert "limit of 200 lines" in complaint(log)
    assert read(log, skip_lines=200).events == TRUTH


@pytest.mark.parametrize("keys", [{}, {"time_format": "%Y-%m-%d %H:%M"}])
def test_dates(tmp_path, keys):
    days = ["1824-04-01", "2115-09-30", "1824-03-01", "2115-11-01", "2600-01-01", "9999-12-31"]
    log = pl.DataFrame({"id": 1, "page": "a", "at": [f"{day} 00:00" for day in days]})
    result = read(log, **keys)
    assert (len(result.events), result.set_aside) == (2, {"no_time": 4})
    with pytest.raises(InputError, match="April 1824 and September 2115"):
        prepare(tmp_path, log, input=keys)


def test_nesting_in_json(tmp_path):
    def nested(levels):
        inner = "[" * (levels - 1) + "1" + "]" * (levels - 1)
        return save(tmp_path / "log", f'{{"id": 1, "page": "a", "x": {inner}}}\n')

    assert read(nested(200), time=None).events == [("1", "a")]
    assert "limit of 200 levels" in complaint(nested(201), time=None)


@pytest.mark.parametrize("template", ["{}\n", "[{}]"])
def test_the_size_of_a_json_object(tmp_path, template):
    def of_size(size):
        record = json.dumps({"id": 1, "page": "a", "x": "x" * (size - 31)})
        return save(tmp_path / "log", template.format(record))

    assert read(of_size(16 * 2**20), time=None).events == [("1", "a")]
    assert "limit of 16 MB" in complaint(of_size(16 * 2**20 + 1), time=None)


def test_a_row_with_line_breaks(tmp_path):
    def of_lines(count):
        note = "\n".join(["x" * 1023] * count)
        return save(tmp_path / "log.csv", f'id,page,note\n1,a,\n1,b,"{note}"\n')

    assert read(of_lines(1023), time=None).column(1) == ["a", "b"]
    with pytest.raises(InputError, match="line breaks is 1 MB"):
        prepare(tmp_path, of_lines(1026), input={"time": None}, model={"kind": "discrete"})
