"""The examples in the manual's pages, and running them."""

import re
import shlex
import subprocess
from pathlib import Path

from typer.testing import CliRunner

from eegloc.cli import make_app

ROOT = Path(__file__).parents[1]


def blocks(page):
    """Pairs of language and code; `page` is a path from the project's root."""
    return re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def run_line(line):
    """What it printed. eegloc runs in this process, which saves its start-up."""
    if not line.startswith("eegloc "):
        return subprocess.run(line, shell=True, check=True, capture_output=True, text=True).stdout
    done = CliRunner().invoke(make_app(), shlex.split(line, comments=True)[1:])
    assert done.exit_code == 0, (line, done.output, done.exception)
    return done.stdout
