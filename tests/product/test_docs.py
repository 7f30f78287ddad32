"""The manual builds, its examples run, and its links lead somewhere."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
# docs/index.md only includes the README.
PAGES = [ROOT / "README.md", *sorted({*(ROOT / "docs").rglob("*.md")} - {ROOT / "docs/index.md"})]
FLAG = re.compile(r"--[a-z][\w-]*")
BLOCK = re.compile(r"^```(.*?)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def examples(page):
    blocks = BLOCK.findall(page.read_text())
    assert {kind for kind, _ in blocks} <= {"sh", "python", "sh norun", "text"}, page.name
    return [(kind, code) for kind, code in blocks if kind in ("sh", "python")]


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_a_pages_examples_run_in_order_in_an_empty_folder(page, tmp_path):
    shell = "__import__('subprocess').run(['bash', '-euo', 'pipefail', '-c', {!r}], check=True)"
    script = [
        code if kind == "python" else shell.format(code)
        for kind, code in examples(page)
        if "ATP_DATA" in os.environ or "ATP_DATA" not in code
    ]
    if not script:
        pytest.skip("set ATP_DATA to the folder of public recordings")
    (tmp_path / "examples.py").write_text("\n".join(script))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    data = {"ATP_DATA": str(Path(os.environ.get("ATP_DATA", "")).resolve())}
    done = subprocess.run(
        [sys.executable, "examples.py"],
        cwd=tmp_path,
        env={**os.environ, **data, "PATH": path},
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The built manual. A broken link or a malformed docstring fails the build."""
    folder, sphinx = tmp_path_factory.mktemp("site"), [sys.executable, "-m", "sphinx"]
    command = [*sphinx, "--quiet", "--fail-on-warning", ROOT / "docs", folder]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder


@pytest.mark.slow
def test_the_reference_has_every_public_name_and_flag(site):
    api, commands = ((site / f"{page}.html").read_text() for page in ("api", "commands"))
    assert ">Type<" not in api, "a colon in a property's first line makes its start the type"
    commands = commands[commands.index('<section id="atp-') :]
    sections = dict(re.findall(r'<section id="([\w-]+)">(.*?)</section>', commands, re.DOTALL))
    for line in (ROOT / "tests/product/public_surface.txt").read_text().splitlines():
        if line.startswith("atp "):
            _, name, *flags = line.split()
            own = sections[f"atp-{name}"]
            shared = [sections[each] for each in re.findall(r'href="#(\w+-flags)"', own)]
            described = set(re.findall(r"--[\w-]+", " ".join([own, *shared])))
            assert {flag for flag in flags if flag[0] == "-"} <= described, name
        else:
            path, bracket, _ = line.partition("(")
            assert (f'id="{path}"' if bracket else path.rpartition(".")[2]) in api, path


@pytest.mark.slow
def test_the_search_finds_words_of_written_and_generated_pages(site):
    index = json.loads((site / "searchindex.js").read_text().partition("(")[2][:-1])

    def pages_with(word):
        found = index["terms"][word]
        return {index["docnames"][at] for at in (found if isinstance(found, list) else [found])}

    assert "files" in pages_with("gazepoint")
    assert "commands" in pages_with("cp1251")


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\]\((docs/[\w/-]+\.md)", PAGES[0].read_text()))
    assert {page.relative_to(ROOT).as_posix() for page in PAGES[1:]} == linked


def test_the_pages_that_the_source_names_exist():
    folders = ("atp", "bench", "evaluation", "features", "selection")
    texts = [file.read_text() for each in folders for file in (ROOT / each).rglob("*.py")]
    named = set(re.findall(r"docs/[\w/-]+\.md", " ".join(texts)))
    assert named and [page for page in named if not (ROOT / page).exists()] == []


def test_every_flag_that_the_pages_name_exists():
    known = set(FLAG.findall((ROOT / "tests/product/public_surface.txt").read_text()))
    # Lines for Dask are the only ones with another program's flags.
    texts = [re.sub(r"(?m)^(dask |local=).*", "", page.read_text()) for page in PAGES]
    assert set(FLAG.findall(" ".join(texts))) - known == {"--help"}
