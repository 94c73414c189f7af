"""Every example in the README and the docs runs, and prints what its page shows.

After a deliberate change, `python tests/test_docs.py` rewrites the output that the pages show.
"""

import contextlib
import io
import re
import shlex
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import fastpseudo as fp

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(?P<code>.*?)^```\n(?:\s*^```text\n(?P<shown>.*?)^```$)?", re.M | re.S)
WITH_EXAMPLES = [page for page in PAGES if EXAMPLE.search(page.read_text(encoding="utf-8"))]


def run_examples(page):
    """Each example and what it printed. They share a namespace. An uncaught AnalysisWarning fails."""
    text, namespace, results = page.read_text(encoding="utf-8"), {"__name__": "example"}, []
    matplotlib.use("agg")
    for example in EXAMPLE.finditer(text):
        code = "\n" * text.count("\n", 0, example.start("code")) + example["code"]  # true line numbers
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("error", fp.AnalysisWarning)
            exec(compile(code, str(page), "exec"), namespace)
        results.append((example, printed.getvalue()))
    pyplot.close("all")
    return results


def lines_of(text):
    """Without the padding, which differs between versions of pandas."""
    return [" ".join(line.split()) for line in text.strip().splitlines()]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for example, printed in run_examples(page):
        if example["shown"] is not None:
            assert lines_of(printed) == lines_of(example["shown"])


def test_the_tutorials_commands_reach_its_result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = ROOT / "docs" / "tutorial.md"
    printed = "".join(output for _, output in run_examples(page))  # these write the commands' input
    script = "".join(re.findall(r"^```sh\n(.*?)^```$", page.read_text(encoding="utf-8"), re.M | re.S))
    commands = [line for line in script.replace("\\\n", " ").splitlines() if line.startswith("fastpseudo ")]
    assert commands
    for command in commands:
        result = subprocess.run([sys.executable, "-m", *shlex.split(command)], capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
    intervals = re.findall(r"\S+ \(\S+ to \S+\)", (tmp_path / "results" / "summary.txt").read_text())
    assert intervals and all(interval in printed for interval in intervals)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def rewrite_output(page):
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for example, printed in reversed(run_examples(page)):
            if example["shown"] is not None:
                text = text[: example.start("shown")] + printed + text[example.end("shown") :]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or WITH_EXAMPLES:
        rewrite_output(page)
