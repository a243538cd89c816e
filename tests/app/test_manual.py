"""The guides run as written, every bundled scenario meets every verb, and the report opens in a browser."""

import os
import re
import shlex
import shutil
import subprocess

import pytest
from examples import ROOT

import fishopt
from fishopt.scenarios.schema import Section

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BUNDLED = fishopt.list()["name"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("page", ["own-table", "own-model", "direct-and-indirect", "commands", "papers"])
def test_the_commands_and_code_of_a_page_run(cli, tmp_path, page):
    text = (ROOT / "docs" / f"{page}.md").read_text("utf-8")
    blocks = re.findall(r"(?:<!-- file: (\S+) -->\n)?```(\w+)\n(.*?)```", text, re.DOTALL)
    assert any(language in ("sh", "python") for _, language, _ in blocks)
    for name, language, body in blocks:
        if name:
            (tmp_path / name).write_text(body)
        elif language == "python":
            exec(body, {})
        for line in body.splitlines() if language == "sh" else ():
            done = cli(*shlex.split(line)[1:])
            assert done.returncode == 0, (line, done.stderr)


def test_every_key_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    keys = {key for section in Section.__subclasses__() for key in section.model_fields}
    assert [key for key in keys if not re.search(rf"[`\[. ]{key}\b", manual)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target


def test_new_gives_a_commented_file_that_runs_and_overwrites_nothing(cli, tmp_path):
    assert "black-sea-sprat" in cli("list").stdout
    assert cli("new", "black-sea-sprat").returncode == 0
    assert (tmp_path / "black-sea-sprat.toml").read_text("utf-8").count("#") > 3
    assert "Quotas by year" in cli("plan", "black-sea-sprat.toml").stdout
    assert cli("new", "black-sea-sprat").returncode == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "verb", ["run", "fit", "plan", "compare", "simulate", "stability", "reference", "sensitivity", "risk", "export"]
)
@pytest.mark.parametrize("name", BUNDLED)
def test_each_bundled_scenario_answers_or_says_what_it_lacks(cli, tmp_path, name, verb):
    done = cli(verb, name, "--out", "out", "--set", "risk={draws=100, robust_draws=20, loop_draws=3, years=3}")
    if (verb == "fit" and not name.startswith("anchovy")) or (verb, name) == ("risk", "anchovy-bonito-paper"):
        assert done.returncode == 2 and re.search("nothing to estimate|plan.start", done.stderr)
    else:
        assert done.returncode == 0, done.stderr
        assert fishopt.read_result(tmp_path / "out")["format"] == 1


@pytest.mark.extra
def test_the_report_loads_in_chromium_with_its_figures_and_no_errors(advice, tmp_path, needs):
    browser = needs(shutil.which("chromium"), "chromium")
    fishopt.save(advice, tmp_path)
    # The report runs no script of its own, so a page around it counts the images that have loaded.
    (tmp_path / "frame.html").write_text(
        '<iframe src="report.html" onload="const images = [...this.contentDocument.images];'
        "document.title = images.filter(image => image.naturalWidth).length + ' of ' + images.length\"></iframe>"
    )
    flags = [
        "--headless",
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),  # root cannot start it otherwise
        "--disable-gpu",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-quic",
        "--disable-sync",
        "--no-first-run",
        "--allow-file-access-from-files",
        "--enable-logging=stderr",
    ]
    done = subprocess.run(
        [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom", (tmp_path / "frame.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=180,
    )
    assert "<title>11 of 11</title>" in done.stdout
    assert "CONSOLE" not in done.stderr
