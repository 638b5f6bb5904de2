"""Every command, Python example and config in the manual runs, and every setting is in it."""

import re
import shlex
import shutil
import subprocess

import pytest
from ruamel.yaml import YAML

from streammix.config import Config, parse_config
from support import ROOT, SHOP, command

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|yaml)\n(.*?)^```", re.DOTALL | re.MULTILINE)
MINIMAL = {"path": "logs", "session": "session_id", "state": "state", "time": "timestamp"}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """What the demo leaves, with a smaller log."""
    folder = tmp_path_factory.mktemp("demo")
    shutil.copy(SHOP.with_name("config.yaml"), folder)
    assert command("simulate", SHOP, "--sessions", 600, "--output", folder / "logs").exit_code == 0
    assert command("run", folder / "config.yaml").exit_code == 0
    return folder


@pytest.mark.filterwarnings("ignore::streammix.StreammixWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_the_examples_run(page, demo, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(demo, tmp_path / "demo", symlinks=True))
    namespace = {}
    for language, text in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "yaml":
            settings = YAML(typ="safe").load(text)
            source = settings.get("input", {})
            settings["input"] = source if "path" in source else MINIMAL | source
            parse_config(settings)
        for program, *arguments in map(split, text.splitlines() if language == "sh" else ()):
            if program == "streammix":
                result = command(*arguments)
                assert result.exit_code == 0, result.stderr
            elif program.startswith(
                "./scripts/"
            ):  # They set up an environment, so only parse them.
                subprocess.run(["bash", "-n", ROOT / program], check=True)
            else:
                assert program in ("", "pip"), "the test cannot run this"


def split(line):
    return shlex.split(line, comments=True) or [""]


def test_every_setting_is_documented():
    text = "".join((ROOT / "docs" / name).read_text() for name in ("settings.md", "inputs.md"))
    for name, field in Config.model_fields.items():
        for key in getattr(field.annotation, "model_fields", [name]):
            assert re.search(rf"`({name}\.)?{key}[`:]", text), f"{name}.{key}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
        ]
