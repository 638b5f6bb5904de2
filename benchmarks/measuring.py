"""Timing, memory and tables."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path


def side_by_side(*contenders: Callable[[], object], rounds: int) -> list[float]:
    """Each one's median seconds. They take turns, after a round to warm up."""
    seconds = [[timed(each) for each in contenders] for _ in range(rounds + 1)]
    return [statistics.median(own) for own in zip(*seconds[1:], strict=True)]


def timed(function: Callable[[], object]) -> float:
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


def command(*arguments: object, **variables: str) -> tuple[float, float]:
    """A streammix command's seconds, start-up included, and its peak anonymous memory in MB."""
    line = [sys.executable, "-m", "streammix", *map(str, arguments)]
    started, peak = time.perf_counter(), 0
    variables["PYTHONDONTWRITEBYTECODE"] = ""  # An installed package has its bytecode.
    with tempfile.TemporaryFile() as said:
        process = subprocess.Popen(line, env=os.environ | variables, stdout=said, stderr=said)
        while process.poll() is None:
            with suppress(OSError, IndexError):  # Only Linux says, and only while it lives.
                status = Path(f"/proc/{process.pid}/status").read_text()
                peak = max(peak, int(status.split("RssAnon:")[1].split()[0]))
            time.sleep(0.01)
        if process.returncode:
            said.seek(0)
            raise RuntimeError(f"{line} failed: {said.read().decode()[-2000:]}")
    return time.perf_counter() - started, peak * 1024 / 1e6


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, a row at a time."""
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
