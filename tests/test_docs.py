"""The manual's examples run, and show what they really print.

A `python` block runs in its page's namespace. A `toml` block that starts with `# NAME.toml`, or a `csv` block after
`NAME.csv`:, is saved under that name. In a `console` block each `$ ipbounds` line runs, and must print the lines below
it; `...` stands for lines left out.
"""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import ipbounds as ip

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:`(?P<name>[\w.-]+\.csv)`:\s*\n)?^```(?P<kind>\w*)\n(?P<text>.*?)^```$", re.M | re.S)

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_console(text, cli):
    for entry in re.split(r"^\$ ", text, flags=re.M)[1:]:
        command, *shown = entry.splitlines()
        program, *arguments = shlex.split(command, comments=True)
        if program != "ipbounds":
            continue
        target = arguments[-1] if ">" in arguments else None
        done = cli(*(arguments[:-2] if target else arguments))
        assert done.exit_code == 0, f"{command}\n{done.output}"
        if target:
            Path(target).write_text(done.stdout, "utf-8")
        for line in shown:
            assert line.strip().removesuffix("...").strip() in done.output, f"{command}\n{done.output}"


@every_page
def test_the_examples_run(page, cli, problems, tmp_path, monkeypatch):
    shutil.copytree(problems, tmp_path / "problems")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for block in BLOCK.finditer(page.read_text("utf-8")):
        kind, text = block["kind"], block["text"]
        if kind == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif kind == "console":
            run_console(text, cli)
        elif kind == "csv" and block["name"]:
            Path(block["name"]).write_text(text, "utf-8")
        elif kind == "toml" and (named := re.match(r"# ([\w.-]+\.toml)\n", text)):
            Path(named[1]).write_text(text, "utf-8")
            assert ip.load(named[1]).modes


@every_page
def test_the_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text("utf-8"))):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_api_page_has_every_public_name():
    api = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in ip.__all__ if not re.search(rf"`{name}\b", api)] == []
