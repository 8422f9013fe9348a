"""Each guide can be followed from start to end, and prints what it shows. test_docs.py has the guide to a site."""

import pytest

from tests.support.manual import README, ROOT, Guide, blocks, fits
from tests.support.project import APP
from tests.support.replies import gemini, like_the_service, model_in, urls_in


@pytest.fixture
def guide(request, project, cli, monkeypatch):
    """The page that the test's parameter names. Each of its commands must be run."""
    monkeypatch.setenv("COLUMNS", "80")
    guide = Guide(ROOT / "docs" / request.param, project, cli)
    yield guide
    assert guide.steps_left == []


def follows(page):
    return pytest.mark.parametrize("guide", [page], indirect=True)


def failing(status, text="An answer."):
    return lambda seen: gemini((urls_in(seen)[0], status), tokens=150, text=text)


def the_night(service):
    """`news` fails once, and `prices` has grown."""
    bad_tries = ["https://example.com/news"]

    def respond(seen):
        (url,) = urls_in(seen)
        if url in bad_tries:
            return gemini((bad_tries.pop(), "ERROR"), tokens=150)
        return gemini(url, tokens=2600 if url.endswith("prices") else 1000)

    service.respond = respond


@follows("../README.md")
def test_the_readme(guide, project):
    (source,) = guide.sources
    project.write(source, "test_pages.py", prelude="")
    guess = failing("ERROR", "The basic plan costs $9 a month.")
    project.service.respond = lambda seen: guess(seen) if b"prices" in seen.body else like_the_service(seen)
    guide.step(exit_code=1)
    project.service.respond = like_the_service
    project.live("--urlcontext-update").assert_outcomes(passed=3)
    assert len(project.service.seen) == 4
    guide.step(exit_code=0)
    the_night(project.service)
    guide.step(exit_code=1)
    guide.step(exit_code=0)
    project.live("--urlcontext-verify").assert_outcomes(passed=3)
    assert "cassettes/study-r" in guide.steps_left.pop()  # test_docs.py runs that one, in the clone


@follows("nightly.md")
def test_each_night(guide, project):
    project.write(blocks(README, "python")[0], "test_pages.py", prelude="")
    project.record()
    project.live("--urlcontext-verify", "--urlcontext-report=night-1/report.json")
    the_night(project.service)
    guide.step(exit_code=1)
    (project.path / "night-2").mkdir()
    (project.path / "report.json").rename(project.path / "night-2/report.json")
    guide.step(exit_code=0)
    guide.step(exit_code=0)
    project.live("--urlcontext-verify", "--urlcontext-report=night-3/report.json").assert_outcomes(passed=3)
    guide.step(exit_code=0)


@follows("first-test.md")
def test_the_first_test(guide, project):
    (source,) = guide.sources
    project.write(source, "test_pages.py", prelude="")
    guide.step(exit_code=1)
    guide.step(exit_code=0)
    guide.step(exit_code=0)

    source = source.replace("/recipe", "/members")
    project.write(source, "test_pages.py", prelude="")
    project.service.respond = failing("PAYWALL")
    guide.step(exit_code=1)
    guide.step(exit_code=1)
    project.replay("--urlcontext-pending").stdout.fnmatch_lines(["  PAYWALL  https://example.com/members*"])
    project.write(source.replace("SUCCESS", "PAYWALL"), "test_pages.py", prelude="")
    guide.step(exit_code=0)
    project.replay().assert_outcomes(passed=1)


@follows("your-own-app.md")
def test_your_own_app(guide, project):
    app, test, *_ = guide.sources
    project.write(app, "my_app.py", prelude="")
    project.write(test, "test_app.py", prelude="")
    project.service.respond = failing("ERROR", "A classic tomato soup.")
    guide.step(exit_code=1)
    project.service.respond = like_the_service
    guide.step(exit_code=0)
    project.replay().assert_outcomes(passed=1)


@follows("existing-suite.md")
def test_an_existing_suite(guide, project):
    (marked,) = guide.sources
    unmarked = "".join(line for line in marked.splitlines(keepends=True) if "# the new line" not in line)
    app = APP.replace("app-model", "gemini-3.8-flash")
    project.write(app, "my_app.py", prelude="")
    project.write(unmarked, "test_app.py", prelude="")
    project.service.respond = failing("ERROR")
    project.record().assert_outcomes(passed=1)
    guide.step(exit_code=0)

    project.write(marked, "test_app.py", prelude="")
    guide.step(exit_code=1)

    project.write(app.replace("Summarise", "Sum up"), "my_app.py", prelude="")
    guide.step(exit_code=1)

    project.service.respond = like_the_service
    project.record(mode="rewrite").assert_outcomes(passed=1)


@follows("regressions.md")
def test_a_new_model(guide, project):
    unread = {("gemini-4-neon", "https://example.com/prices")}

    def respond(seen):
        model, (url,) = model_in(seen), urls_in(seen)
        if (model, url) in unread:
            return gemini((url, "ERROR"), tokens=150, version=model)
        return gemini(url, tokens=3000 if model == "gemini-4-neon" else 1000, version=model)

    (source,) = guide.sources
    project.write(source, "test_pages.py", prelude="")
    project.service.respond = respond
    project.record().assert_outcomes(passed=2)
    recorded = project.snapshot()
    guide.step(exit_code=1)
    unread.clear()
    guide.step(exit_code=0)
    assert project.snapshot() == recorded

    guide.step(exit_code=0)
    assert len(project.cassettes()) == 4
    project.ini("urlcontext_model = gemini-4-neon")
    project.replay().stdout.fnmatch_lines(["calls: 2 replayed*tool tokens: 6,000"])


@pytest.mark.parametrize(
    ("shown", "expected"),
    [("a\n...\nd 1", True), ("...\nd ...", True), ("a\nd 1", False), ("a\n...\nc", False), ("...\nc\nb\n...", False)],
)
def test_only_dots_leave_output_out(shown, expected):
    assert fits(shown, "a\nb\nc\nd 1") is expected
