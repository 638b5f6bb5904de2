"""Where a config's output lies, and what of it to leave out of the log."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

from streammix import remote
from streammix.config import Config, Places
from streammix.disk import cannot_write
from streammix.errors import ConfigError, ModelError
from streammix.latest import LINK, POINTER, RUNS
from streammix.results.folder import OutputFolder
from streammix.results.output import Output
from streammix.storage import Folder, Storage

_OWN_PARTS = ("store", RUNS, LINK, POINTER)


def output_of(places: Places, keep_runs: int = 3, cache_bytes: int = 0) -> Output:
    if not remote.is_remote(places.output):
        return OutputFolder(Path(places.output), keep_runs)
    from streammix.results.bucket import OutputBucket

    name = quote(places.output.removeprefix("s3://"), safe="")
    return OutputBucket(places.output, Path(places.work_folder, name), keep_runs, cache_bytes)


def fetched_output(places: Places) -> Path:
    """A local folder with the latest run, for a command that only reads it."""
    output = output_of(places)
    if output.store.is_remote:
        if not (run := output.latest()):
            raise ModelError(f"{places.output} holds no run yet. Use `streammix run` first.")
        with writing(output.path):
            return output.on_disk(run)
    return output.path


def run_of(model: str) -> Storage:
    """The place of a model's file, which is its run if it has one."""
    if not remote.is_remote(model):
        return Folder(Path(model).parent)
    from streammix.storage.bucket import Bucket

    return Bucket(model.rpartition("/")[0])


def own_places(config: Config, output: Output) -> list[str]:
    """If the log lies in the output itself, only what streammix writes there is left out."""
    own = [str(output.path)] if output.store.is_remote else []
    if not _holds_log(config):
        return [*own, config.output]
    return [*own, *(f"{config.output}/{part}" for part in _OWN_PARTS)]


def check_beside_log(config: Config) -> None:
    """Before the first run, anything under one of its own names would be the user's."""
    folder = Path(config.output)
    if config.output not in config.input.path or remote.is_remote(config.output):
        return
    is_new = not any((folder / mark).exists() for mark in (".lock", "store/manifest.json"))
    for part in (each for each in _OWN_PARTS if is_new and (folder / each).exists()):
        raise ConfigError(
            f"`output` is the log's own folder, which already has a {part!r}; streammix keeps its "
            "own under that name. Give `output` another folder."
        )


def _holds_log(config: Config) -> bool:
    return any(Path(path).is_relative_to(config.output) for path in config.input.path)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise cannot_write(error, path) from None
