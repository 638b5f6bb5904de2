"""The command that proposes a config."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from streammix.cli.common import Overrides, reporting
from streammix.errors import ConfigError, OutputError
from streammix.latest import latest_run
from streammix.wording import quoted


def init(
    log: Annotated[str, typer.Argument(metavar="LOG", help="A file, folder or glob.")],
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write; stdout by default.")
    ] = None,
    overrides: Overrides = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing config.")] = False,
) -> None:
    """Look at a log, and write a commented config for it."""
    with reporting() as display:
        from streammix.logs.files import find_files
        from streammix.logs.proposal.propose import propose

        if config and config.exists() and not force:
            raise ConfigError(f"{config} exists. Choose another name, or add --force.")
        folder = (config.parent if config else Path()).absolute()
        location = log if "://" in log else str(Path(log).expanduser().absolute())
        given = _given(overrides or [])
        output = folder / str(given.setdefault("output", "out/"))
        files = find_files([location], [str(output)], note=display.note)
        is_relative = config and not ("://" in log or Path(log).expanduser().is_absolute())
        path = os.path.relpath(location, folder.resolve()) if is_relative else location
        proposal = propose(files, path, given)
        if config:
            _write(config, proposal.yaml())
            for key, reason in proposal.reasons.items():
                if reason:
                    value = proposal.values[key]
                    shown = ", ".join(value) if key == "input.attributes" else value
                    display.note(f"{key}: {shown} ({reason})")
            for line in proposal.reading:
                display.note(line)
            advice = f"Next: streammix run {config}"
            if proposal.questions:
                advice = "It is doubtful: settle the warnings below before a run."
            display.note(f"Wrote {config}. {advice}")
        else:
            typer.echo(proposal.yaml().encode(), nl=False)  # UTF-8, whatever the locale.
        if latest_run(output):
            display.warn(
                f"{output} holds results, which a run replaces. To keep them, set `output`."
            )
        for question in [*proposal.warnings, *proposal.questions]:
            display.warn(question)


def _given(overrides: list[str]) -> dict[str, Any]:
    from streammix.config.loading import parse_override

    given = dict(map(parse_override, overrides))
    for key in given:
        section, _, name = key.partition(".")
        in_section = (
            section in ("input", "states", "sessions", "model") and name and "." not in name
        )
        if not (in_section or key == "output"):
            raise ConfigError(
                f"--set {quoted(key)}: init takes output, and keys of input, states, sessions "
                "and model, as in input.state=page."
            )
    return given


def _write(config: Path, text: str) -> None:
    try:
        config.parent.mkdir(parents=True, exist_ok=True)
        config.write_text(text, encoding="utf-8")
    except OSError as error:
        raise OutputError(f"Cannot write {config}: {error.strerror}.") from None


COMMANDS = (init,)
