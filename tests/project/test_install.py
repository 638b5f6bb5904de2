import json
import os
import subprocess
import sys
import zipfile

import pytest

from support import ROOT, run, shop_log


def test_the_wheel_runs_with_nowhere_to_cache_and_on_a_generic_cpu(tmp_path):
    build = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target",
        "wheel",
        "--directory",
        tmp_path,
    ]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    installed = sorted((tmp_path / "site").rglob("*"))
    here = run(tmp_path / "job", shop_log(), model={"clusters": 2}, fit={"starts": 6})
    variables = {
        "PYTHONPATH": str(tmp_path / "site"),
        "PYTHONDONTWRITEBYTECODE": "1",
        "NUMBA_CPU_NAME": "generic",
        # Under a file, since permissions do not stop root.
        **dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(wheel / "none")),
    }
    code = "import streammix.cli as cli; print(cli.__file__); cli.main()"
    line = [sys.executable, "-c", code, "run", "config.yaml", "--set", "output=there"]
    result = subprocess.run(
        line, cwd=tmp_path / "job", env=os.environ | variables, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout.startswith(str(tmp_path / "site"))
    (fit,) = json.loads((tmp_path / "job/there/latest/summary.json").read_text())["candidates"]
    assert fit["log_likelihood"] == pytest.approx(here.log_likelihood, abs=0.01)
    assert sorted((tmp_path / "site").rglob("*")) == installed


def test_help_loads_no_heavy_library():
    code = "import sys, streammix.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert "streammix.cli.app" in loaded.stdout.split()
    assert not {"numpy", "polars", "numba", "pydantic"} & set(loaded.stdout.split())
