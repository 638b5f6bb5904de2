"""Tables and matrices in memory, as other libraries make them."""

import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from log_forms import clicks
from streammix import MarkovMixture, StreammixWarning

LOG = clicks(12)
COLUMNS = {"session": "id", "state": "page", "time": "at"}
UUIDS = [uuid.UUID(int=key) for key in LOG["id"]]
pytestmark = pytest.mark.filterwarnings("ignore::streammix.StreammixWarning")


def in_arrow():
    at = LOG["at"].to_arrow().cast(pa.timestamp("us", "+05:30"))
    keys = pa.array([each.bytes for each in UUIDS], pa.uuid())
    unused = pa.array(range(LOG.height), pa.decimal256(60, 2))
    return pa.table({"id": keys, "page": LOG["page"].to_list(), "at": at, "unused": unused})


def in_pandas():
    table = LOG.to_pandas().assign(id=UUIDS, month=pd.Period("2024-03"))
    return table.assign(at=table["at"].dt.tz_convert("+05:45"))


@pytest.mark.parametrize(
    "make", [in_arrow, in_pandas, lambda: LOG.with_columns(id=pl.Series(UUIDS, dtype=pl.Object))]
)
def test_uuids_and_offsets(make):
    expected = MarkovMixture(1, **COLUMNS).fit(LOG).assign(LOG).sort("id")
    found = MarkovMixture(1, **COLUMNS).fit(make()).assign(make()).sort("id")
    assert found["id"].to_list() == sorted(set(map(str, UUIDS)))
    np.testing.assert_allclose(found["log_likelihood"], expected["log_likelihood"])


@pytest.mark.parametrize("filler", [np.nan, None, ""])
def test_a_matrix_s_padding_is_no_state(filler):
    paths, dwells = [[*"abab"], [*"ba"], [*"aba"]], [[1, 2, 3, 4], [5, 6], [7, 8, 9]]
    matrix = np.array([[*path, *[filler] * (4 - len(path))] for path in paths], dtype=object)
    seconds = np.array([[*row, *[np.nan] * (4 - len(row))] for row in dwells])
    padded = MarkovMixture(1).fit(matrix, dwells=seconds)
    assert padded.states_ == ["a", "b"]
    expected = MarkovMixture(1).fit(paths, dwells=dwells).score_samples(paths, dwells=dwells)
    np.testing.assert_allclose(padded.score_samples(matrix, dwells=seconds), expected)


def test_a_column_of_states_is_called_what_it_is():
    with pytest.warns(StreammixWarning, match="Nearly all sessions have one event"):
        MarkovMixture(1).fit(np.arange(40)[:, None] % 3)
