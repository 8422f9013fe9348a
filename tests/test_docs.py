"""The manual's examples run, and its output is real."""

import json
import re
import shlex
from pathlib import Path

import pytest
import yaml

from tests.spec.reconstruct import reconstruct
from tests.support import study
from tests.support.project import APP, KEY, shows
from tests.support.replies import gemini, like_the_service, urls_in
from tests.support.service import Reply
from tests.support.site import PROSE, Site, sitemap

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


def honest(seen):
    if b"JSON array" not in seen.body:
        return like_the_service(seen)
    found = [(url, "ERROR" if "broken" in url else "SUCCESS") for url in urls_in(seen)]
    return gemini(*found, text=json.dumps([{"url": url, "retrieved": status == "SUCCESS"} for url, status in found]))


@pytest.mark.parametrize(
    "source",
    [
        pytest.param(source, id=f"{page.stem}-{place}")
        for page in PAGES
        for place, source in enumerate(blocks(page, "python"))
        if "def test_" in source
    ],
)
def test_an_example_records_and_replays(project, cli, source):
    if "depth.html" in source:
        (command,) = blocks(ROOT / "docs/did-it-read.md", "sh")
        assert cli(*shlex.split(command)[1:])[0] == 0
    project.service.respond = honest
    project.write(APP, "my_app.py", prelude="")
    project.write(source, prelude="")
    project.both(passed=1)


def test_the_line_for_a_client_built_at_import(project):
    (line,) = (source for source in blocks(ROOT / "docs/your-own-app.md", "python") if "def test_" not in source)
    project.write(line, "conftest.py", prelude="")
    project.write("""
        import app
        from google import genai
        client = genai.Client()
        @expect_status("SUCCESS")
        def test_it(): app.summarise(A, client=client)
    """)
    project.record(process=True).assert_outcomes(passed=1)
    project.replay(process=True).assert_outcomes(passed=1)


def test_the_readmes_first_run(project, cli, monkeypatch):
    _, init, run, *expected = blocks(README, "console")[0].splitlines()
    monkeypatch.setenv("COLUMNS", "80")
    assert cli(*shlex.split(init)[2:])[0] == 0
    shows(project.replay(*shlex.split(run)[2:]), *expected)


def test_the_readmes_check(project, cli, monkeypatch):
    command, _, expected = blocks(README, "console")[1].partition("\n")
    project.service.respond = study.serving("r5")
    monkeypatch.setenv("GEMINI_API_KEY", KEY)
    code, output = cli(*shlex.split(command)[2:])
    assert (code, expected in output) == (1, True)


def test_each_listed_message_is_one_that_we_give():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("pytest_urlcontext/**/*.py"))
    ours = (ROOT / "docs/messages.md").read_text("utf-8").partition("## At start-up")[0]
    messages = [each for cell in re.findall(r"^\| (`.*?) \|", ours, re.MULTILINE) for each in cell.split("`")[1::2]]
    assert len(messages) > 20
    assert [each for each in messages if each not in source] == []


def test_the_readmes_failure(project):
    project.write(blocks(README, "python")[0], prelude="")
    reconstruct(project.path / "test_it.py", ["r5"], project.path / "cassettes/test_it")
    shows(project.replay(f"--urlcontext-model={study.MODEL}"), blocks(README, "text")[0])


def test_the_readmes_diff(cli, monkeypatch):
    monkeypatch.chdir(ROOT)
    command, _, expected = blocks(README, "console")[2].partition("\n")
    start, end = expected.split("...\n")
    code, output = cli(*shlex.split(command)[2:])
    assert (code, output[: len(start)], output[-len(end) :]) == (1, start, end)


def test_the_output_of_trying_a_model(project):
    command, *pieces = re.split(r"^\.\.\.\n", blocks(ROOT / "docs/regressions.md", "console")[0], flags=re.MULTILINE)
    tests = [
        f"def test_the_{name}(url_context): url_context.fetch('https://example.com/{name}')"
        for name in ("guide", "prices")
    ]
    project.write("\n".join(tests), "test_pages.py")
    project.service.respond = lambda seen: gemini(*urls_in(seen), version="gemini-3.8-flash")
    project.record()
    project.service.queue = [
        gemini((f"https://example.com/{name}", status), tokens=3000, version="gemini-4-neon")
        for name, status in (("guide", "SUCCESS"), ("prices", "ERROR"))
    ]
    result = project.live(*shlex.split(command)[2:])
    for piece in pieces:
        shows(result, piece)


def test_the_workflows_pytest_commands(project):
    project.write("def test_it(url_context): url_context.fetch(A)")
    project.record()
    jobs = [
        job for text in blocks(ROOT / "docs/regressions.md", "yaml") for job in yaml.safe_load(text)["jobs"].values()
    ]
    commands = [step["run"] for job in jobs for step in job["steps"] if step.get("run", "").startswith("pytest")]
    assert [project.live(*shlex.split(command)[1:]).ret for command in commands] == [0, 0]
    assert (project.path / "report.md").exists()


def test_the_guide_to_checking_a_site(project, cli, monkeypatch):
    page = ROOT / "docs/check.md"
    monkeypatch.setenv("GEMINI_API_KEY", KEY)
    tokens = {"old": 0, "keys": 0}

    def respond(seen):
        (url,) = urls_in(seen)
        count = tokens.get(url.rpartition("/")[2], 2000)
        return gemini((url, "SUCCESS" if count else "ERROR"), tokens=count or 150)

    project.service.respond = respond
    with Site() as site:
        paths = ["api/old", "internal/keys", *(f"guide/{n}" for n in range(28))]
        site.pages = {
            "/sitemap.xml": sitemap(*(f"{site.url}/docs/{path}" for path in paths)),
            "/robots.txt": "User-agent: Google-Extended\nDisallow: /docs/internal/",
            "/docs/api/old": Reply("", 410),
            "/docs/internal/keys": PROSE,
        }
        # Here the site is on loopback, which the tool's docs rule out.
        monkeypatch.setattr("pytest_urlcontext.expectations.pages.ruled_out", lambda url: None)
        *checks, verify = [each.replace("https://example.com", site.url) for each in blocks(page, "console")]
        for block in checks:
            command, _, expected = block.partition("\n")
            assert expected.removeprefix("...\n") in cli(*shlex.split(command)[2:])[1]
    saved = (project.path / "tests/pages/pages.txt").read_text()
    assert blocks(page, "text")[0].replace("https://example.com", site.url) in saved
    tokens |= {"old": 2000, "7": 300}
    command, _, expected = verify.partition("\n...\n")
    shows(project.live(*shlex.split(command)[2:]), expected)
    (job,) = yaml.safe_load(blocks(page, "yaml")[0])["jobs"].values()
    assert project.live(*shlex.split(job["steps"][3]["run"])[1:]).ret == 1
    assert "regression" in (project.path / "pages.md").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
