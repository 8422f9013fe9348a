"""The manual's examples run, and its output is real. test_guides.py follows the guides step by step."""

import json
import re
import shlex
import shutil

import pytest
import yaml

from pytest_urlcontext.cassette.loading import MAX_BYTES
from pytest_urlcontext.client import DEFAULT_MODEL
from tests.support.manual import README, ROOT, blocks, fits
from tests.support.project import APP, KEY, shows
from tests.support.replies import gemini, like_the_service, urls_in
from tests.support.service import Reply
from tests.support.site import PROSE, Site, sitemap

PAGES = [README, ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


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
    project.both(passed=source.count("def test_") + 2 * source.count("parametrize"))


def test_the_line_for_a_client_built_at_import(project):
    (line,) = (source for source in blocks(ROOT / "docs/your-own-app.md", "python") if "setdefault" in source)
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


def test_the_readmes_first_run_from_the_root_of_a_clone(project, cli, monkeypatch):
    _, init, run, *make = (shlex.split(line, comments=True) for line in blocks(README, "sh")[0].splitlines())
    (project.path / "tox.ini").unlink()
    clone = project.path / "clone"
    clone.mkdir()
    shutil.copy(ROOT / "pyproject.toml", clone)
    monkeypatch.chdir(clone)
    assert cli(*init[1:])[0] == 0
    project.replay(*run[1:], process=True).assert_outcomes(passed=2)
    # The clone's own settings name the study's model, on which nobody can record any more.
    assert [path.stem.partition("@")[2] for path in project.cassettes()] == [DEFAULT_MODEL] * 2
    assert make == [["make", "spec"], ["make", "test"]]


def test_each_listed_message_is_one_that_we_give():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("pytest_urlcontext/**/*.py"))
    ours = (ROOT / "docs/messages.md").read_text("utf-8").partition("## At start-up")[0]
    messages = [each for cell in re.findall(r"^\| (`.*?) \|", ours, re.MULTILINE) for each in cell.split("`")[1::2]]
    assert len(messages) > 20
    assert [each for each in messages if each not in source] == []


def test_the_diff_of_the_studys_runs(cli, monkeypatch):
    monkeypatch.chdir(ROOT)
    command, _, expected = blocks(ROOT / "docs/comparisons.md", "console")[0].partition("\n")
    code, output = cli(*shlex.split(command)[2:])
    assert (code, fits(expected, output)) == (1, True)


def test_the_readmes_history(cli, monkeypatch):
    monkeypatch.chdir(ROOT)
    command, _, expected = blocks(README, "console")[-1].partition("\n")
    *arguments, pattern = shlex.split(command)[2:]
    code, output = cli(*arguments, *sorted(ROOT.glob(pattern)))
    assert (code, fits(expected, output)) == (0, True)


def test_a_recording_that_is_too_large(project, monkeypatch):
    (message,) = blocks(ROOT / "docs/recording.md", "text")
    source = """
        import app
        @expect_status("SUCCESS")
        def test_it(): app.summarise(A + " and so on" * {})
    """
    project.write(source.format(1))
    project.record().assert_outcomes(passed=1)
    recorded = project.snapshot()
    monkeypatch.setattr("pytest_urlcontext.cassette.saving.MAX_BYTES", 2**20)
    project.write(source.format(110_000))
    result = project.record(mode="rewrite")
    result.assert_outcomes(passed=1, errors=1)
    shows(result, message.replace(f" {MAX_BYTES >> 20} MiB", " 1 MiB"))
    assert project.snapshot() == recorded
    project.live("--disable-recording").assert_outcomes(passed=1)


def test_the_workflows_pytest_commands(project):
    project.write("def test_it(url_context): url_context.fetch(A)")
    project.record()
    jobs = [job for text in blocks(ROOT / "docs/nightly.md", "yaml") for job in yaml.safe_load(text)["jobs"].values()]
    commands = [step["run"] for job in jobs for step in job["steps"] if step.get("run", "").startswith("pytest")]
    assert [project.live(*shlex.split(command)[1:]).ret for command in commands] == [0, 0]
    assert (project.path / "report.md").exists()
    uploaded = jobs[0]["steps"][-1]["with"]["path"].split()
    assert [(project.path / name).exists() for name in uploaded] == [True, True]


def test_the_guide_to_checking_a_site(project, cli, monkeypatch):
    page = ROOT / "docs/check.md"
    monkeypatch.setenv("GEMINI_API_KEY", KEY)
    tokens = {"old": 0, "keys": 0, "playground": 90}

    def respond(seen):
        (url,) = urls_in(seen)
        count = tokens.get(url.rpartition("/")[2], 2000)
        return gemini((url, "SUCCESS" if count else "ERROR"), tokens=count or 150)

    project.service.respond = respond
    with Site() as site:
        paths = ["api/old", "internal/keys", "playground", *(f"guide/{n}" for n in range(27))]
        site.pages = {f"/docs/{path}": PROSE for path in paths} | {
            "/sitemap.xml": sitemap(*(f"{site.url}/docs/{path}" for path in paths)),
            "/robots.txt": "User-agent: Google-Extended\nDisallow: /docs/internal/",
            "/docs/api/old": Reply("", 410),
            "/docs/playground": "<div id=root></div><script src=app.js></script>",
        }
        # Here the site is on loopback, which the tool's docs rule out.
        monkeypatch.setattr("pytest_urlcontext.check.verdict.ruled_out", lambda url: None)
        *checks, verify = [each.replace("https://example.com", site.url) for each in blocks(page, "console")]
        for block in checks:
            command, _, expected = block.partition("\n")
            assert expected.removeprefix("...\n") in cli(*shlex.split(command)[2:])[1]
    saved = (project.path / "tests/pages/pages.txt").read_text()
    assert blocks(page, "text")[0].replace("https://example.com", site.url) in saved
    tokens |= {"old": 2000, "7": 300}
    command, _, expected = verify.partition("\n...\n")
    shows(project.live(*shlex.split(command)[2:]), expected)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_readme_links_to_every_page():
    readme = README.read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"]({page.relative_to(ROOT)})" not in readme] == []
