"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import subprocess
from pathlib import Path

import pytest
from typer.testing import CliRunner

from eegloc.cli import make_app

ROOT = Path(__file__).parents[1]
# The others' examples need an MRI, Docker, a cluster, or minutes. The first makes example.edf.
PAGES = ("localizing", "cleaning", "methods", "networks", "live", "simulator")


def test_the_examples_run(stack, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for page in PAGES:
        text = (ROOT / "docs" / f"{page}.md").read_text().replace("localhost:8080", stack.address)
        blocks = re.findall(r"```(sh|python)\n(?!python -m)(.*?)```", text, re.DOTALL)
        assert blocks, page
        for language, code in blocks:
            if language == "python":
                exec(code, {})
                continue
            for line in code.splitlines():
                if not line.startswith("eegloc "):
                    subprocess.run(line, shell=True, check=True)
                    continue
                done = CliRunner().invoke(make_app(), shlex.split(line, comments=True)[1:])
                assert done.exit_code == 0, (line, done.output, done.exception)


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.stem
)
def test_links_lead_to_files_and_the_readme_lists_the_page(page):
    for target in re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
    assert page.name == "README.md" or f"docs/{page.name}" in (ROOT / "README.md").read_text()
