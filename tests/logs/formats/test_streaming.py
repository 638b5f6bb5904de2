"""Text is streamed: memory does not follow the size of the file."""

import gzip
import os
import subprocess
import sys

import pytest

from log_forms import save

MEASURE = """
import sys, psutil
from streammix.config import parse_config
from streammix.logs.events import LogReader
from streammix.logs.files import find_files

config = parse_config({"input": dict(path=sys.argv[1], session="id", state="page", time="at")})
files = find_files(config.input.path)
for batch in LogReader.survey(config, files, {}).read(files[0], 20_000):
    print(batch.events.height, psutil.Process().memory_info().rss)
"""
ID = "x" * 300
FORMS = {
    "csv": ("id,page,at\n", f"{ID},home,1700000000\n"),
    "jsonl": ("", f'{{"id": "{ID}", "page": "home", "at": 1700000000}}\n'),
}


@pytest.mark.parametrize("form", FORMS)
def test_memory_stays_level_through_300_megabytes(tmp_path, form):
    header, line = (text.encode() for text in FORMS[form])
    log = save(tmp_path / "log.gz", gzip.compress(header) + gzip.compress(line * 10_000) * 100)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    output = subprocess.check_output([sys.executable, "-c", MEASURE, log], env=environment)
    rows, memory = zip(*(map(int, line.split()) for line in output.splitlines()), strict=True)
    assert (sum(rows), max(rows) <= 20_000) == (1_000_000, True)
    assert max(memory) - memory[2] < 100 * 10**6
    assert max(memory) < 400 * 10**6
