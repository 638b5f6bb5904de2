"""`streammix export`."""

import csv
from xml.etree import ElementTree

import polars as pl
import pytest

from report_pages import AWKWARD, QUICK, awkward_log
from streammix.results.export import write_csv
from support import command, run, shop_log, write_config


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    log = awkward_log().rename({"session_id": "=id"})
    source, model = {"session": "=id", "label": "label"}, {"clusters": "2-3", "exit": True}
    return folder / "config.yaml", run(folder, log, input=source, model=model, fit=QUICK)


def export(source, folder, *options):
    result = command("export", source, "--output", folder, *options)
    assert result.exit_code == 0, result.stderr
    return sorted(path.name for path in folder.iterdir())


def cells(path, encoding="utf-8-sig"):
    with path.open(encoding=encoding, newline="") as file:
        return list(csv.DictReader(file))


def test_tables_hold_the_models_values(finished, tmp_path):
    config, results = finished
    tables = ("assignments", "clusters", "jumps", "periods", "reach", "selection", "states")
    assert export(config, tmp_path, "--verbatim") == [f"{name}.csv" for name in tables]
    clusters, place = results.model["clusters"], results.model["states"].index
    jumps, states = (cells(tmp_path / f"{name}.csv", "utf-8") for name in ("jumps", "states"))
    assert (len(jumps), len(states)) == (len(clusters) * 9 * 8, len(clusters) * 9)
    for row in jumps:
        own = clusters[int(row["cluster"]) - 1]["jumps"]
        assert float(row["probability"]) == own[place(row["from_state"])][place(row["to_state"])]
    for row in states:
        own, at = clusters[int(row["cluster"]) - 1], place(row["state"])
        assert row["cluster_name"] == (own["name"] or "")
        assert [float(row[name]) for name in ("initial", "exit", "rate", "mean_dwell")] == [
            *(own["initial"][at], own["exit"][at]),
            *(own["dwell"]["rate"][at], 1 / own["dwell"]["rate"][at]),
        ]
    weights = [float(row["weight"]) for row in cells(tmp_path / "clusters.csv")]
    assert weights == [cluster["weight"] for cluster in clusters]
    (chosen,) = (row for row in cells(tmp_path / "selection.csv") if row["chosen"] == "true")
    assert float(chosen["log_likelihood"]) == results.log_likelihood
    read = pl.read_csv(tmp_path / "assignments.csv", schema=results.assignments.schema)
    assert read.sort("=id").equals(results.assignments)


def test_no_cell_would_run_in_a_spreadsheet(finished, tmp_path):
    export(finished[1].folder, tmp_path)
    assert (tmp_path / "states.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    states = {row["state"] for row in cells(tmp_path / "states.csv")}
    assert "'=1+1" in states
    assert {state.removeprefix("'") for state in states} == set(AWKWARD.values())
    rows = cells(tmp_path / "assignments.csv")
    assert all(row["'=id"].startswith("'=<i>") for row in rows)
    assert "'@two" in {row["cluster_name"] for row in rows}
    assert all(float(row["log_likelihood"]) < 1e3 for row in rows)


def test_parts_are_joined_under_one_header(tmp_path):
    texts = ["+1", "-x", "\t=1", " =1", "＝1", "a=1"]
    parts = [pl.DataFrame({"^a.*$": [text], "id": [b"\x00\xff"], "n": [-1]}) for text in texts]
    write_csv(parts, tmp_path / "table.csv")
    expected = [f"'{text}" for text in texts[:-1]] + texts[-1:]
    assert cells(tmp_path / "table.csv") == [
        {"^a.*$": t, "id": "00ff", "n": "-1"} for t in expected
    ]


def test_figures(finished, tmp_path):
    names = export(finished[0], tmp_path / "svg", "--format", "svg")
    assert {"visits.svg", "flow-1.svg", "jumps-2.svg", "dwell-fit.svg"} <= set(names)
    pictures = {name: ElementTree.parse(tmp_path / "svg" / name).getroot() for name in names}
    assert {"<b>x</b>", "=1+1"} <= set(pictures["jumps-2.svg"].itertext())
    only = "--only", "dwell", "--only", "flow-2"
    assert export(finished[0], tmp_path / "png", "--format", "png", *only) == [
        "dwell.png",
        "flow-2.png",
    ]
    picture = (tmp_path / "png" / "dwell.png").read_bytes()
    assert int.from_bytes(picture[16:20]) == 2 * int(pictures["dwell.svg"].get("width"))


def test_the_terminal_is_not_steered(finished):
    assert "<u>one</u>" in finished[1].stdout
    assert "\x1b" not in finished[1].stdout + finished[1].stderr


def test_refusals(finished, tmp_path):
    def refused(source, *options, status=2, output=tmp_path / "tables"):
        result = command("export", source, "--output", output, *options)
        assert result.exit_code == status
        return result.stderr

    config = write_config(tmp_path, shop_log(50))
    assert "streammix run" in refused(config)
    assert "'states'" in refused(finished[0], "--only", "state")
    assert "Cannot write" in refused(finished[0], status=1, output=config)
    assert command("fit", config).exit_code == 0
    assert "streammix report" in refused(config, "--format", "svg")
    assert "streammix score" in refused(config, "--only", "assignments")
    assert len(export(config, tmp_path / "tables")) == 4
