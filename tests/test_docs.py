"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
import typer

import jaxhisto as jh
from jaxhisto.cli.main import app, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
WITH_EXAMPLES = [
    page for page in PAGES if re.search(r"\n```(python\n|sh\njaxhisto )", page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    assert blocks
    names = {"__name__": __name__}
    for language, code in blocks:
        if language == "python":
            exec(compile(code, page, "exec"), names)
            continue
        for line in re.findall(r"^jaxhisto (.*)", code, re.MULTILINE):
            with pytest.raises(SystemExit) as stop:
                main(shlex.split(line))
            assert stop.value.code == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_option_is_in_the_manual():
    named = {word for page in PAGES for word in re.findall(r"--[\w-]+", page.read_text("utf-8"))}
    missing = [
        (name, option.name)
        for name, command in typer.main.get_command(app).commands.items()
        for option in command.params
        if option.param_type_name == "option"
        and option.name != "output"  # the manual writes -o
        and not named & {*option.opts, *option.secondary_opts}
    ]
    assert missing == []


def test_every_public_name_is_in_the_manual():
    text = (ROOT / "docs" / "interface.md").read_text(encoding="utf-8")
    assert [name for name in jh.__all__ if not re.search(rf"`{name}\b", text)] == []
