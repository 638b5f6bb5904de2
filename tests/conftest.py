import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def public_data():
    """The folder of public logs. Their licences keep them out of the repository."""
    folder = Path(os.environ.get("STREAMMIX_PUBLIC_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no public data; set STREAMMIX_PUBLIC_DATA to its folder")
    return folder


@pytest.fixture(scope="session")
def s3_server():
    from benchmarks.emulators import emulator

    with emulator("s3") as server:
        yield server


@pytest.fixture
def s3(s3_server):
    """moto on loopback, with nothing in the environment that could lead anywhere else."""
    with s3_server.in_use():
        s3_server.fail()
        s3_server.requests()
        yield s3_server


@pytest.fixture
def bucket(s3):
    from streammix.storage.bucket import Bucket

    return Bucket(s3.new_bucket())
