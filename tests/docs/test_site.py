"""The site's build refuses what is broken, and the pages that are regenerated show what their commands give."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from calib._cli import main

DOCS = Path(__file__).parents[2] / "docs"
REGENERATE = runpy.run_path(str(DOCS / "regenerate.py"))
BROKEN = {
    "gone.md": "[page](gone.md)",
    "nowhere": "[anchor](#nowhere)",
    "absent": "[anchor outside docs](../README.md#absent)",
    "lost.py": "[file](../models/lost.py)",
    "unseen.png": "![picture](unseen.png)",
}


def built(source):
    code = "import sys, build; sys.exit(build.build(*map(build.Path, sys.argv[1:])))"
    command = [sys.executable, "-B", "-c", code, source, source / "build"]
    return subprocess.run(command, cwd=DOCS, capture_output=True, text=True)


@pytest.mark.slow
def test_the_build_fails_on_each_kind_of_broken_link(tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "README.md").write_text("# Read me\n\n## Limits\n")
    index = "# Manual\n\n## Start\n\n| [Install](../README.md) | [Limits](../README.md#limits) |\n\n"
    (tmp_path / "docs/index.md").write_text(index)
    assert (done := built(tmp_path)).returncode == 0, done.stderr
    (tmp_path / "docs/index.md").write_text(index + "\n\n".join(BROKEN.values()))
    (tmp_path / "docs/unlisted.md").write_text("# In no section\n")
    assert (done := built(tmp_path)).returncode == 1
    assert [name for name in [*BROKEN, "unlisted.md"] if name not in done.stderr] == []


@pytest.mark.parametrize("name", REGENERATE["PAGES"])
def test_a_page_shows_the_files_that_init_writes(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = REGENERATE["PAGES"][name].read_text(encoding="utf-8")
    assert main(shlex.split(re.search(r"^\$ calib (init .*)$", text, re.MULTILINE)[1])) == 0
    assert REGENERATE["SHOWN_FILE"].search(text)
    assert REGENERATE["with_files"](text, tmp_path) == text, f"Run: python docs/regenerate.py {name}"


@pytest.mark.skipif(os.name == "nt", reason="the pages' commands need a POSIX shell")
def test_old_output_is_replaced_and_a_failure_or_a_local_path_is_refused(tmp_path):
    def regenerated(command):
        return REGENERATE["with_output"](f"Text\n\n```console\n$ {command}\nold\n```\n", tmp_path)

    command = "echo new; echo 'Note: kept' >&2; echo 'NUTS: 20%' >&2"
    assert regenerated(command) == f"Text\n\n```console\n$ {command}\nNote: kept\nnew\n```\n"
    with pytest.raises(SystemExit, match="status 3"):
        regenerated("exit 3")
    with pytest.raises(SystemExit, match="printed the path"):
        regenerated("pwd")
