"""From `urlcontext canary` to a verdict, against a service that really reads the page."""

import datetime
import re

import pytest

from pytest_urlcontext.evidence.canaries import Canary
from pytest_urlcontext.report.wording import depth_lines
from tests.support import corpus
from tests.support.calls import call
from tests.support.project import shows
from tests.support.replies import A, B, claude, claude_page, gemini

CHARS, CUT = 40_000, 23_456
ON_CLAUDE = """
    import httpx, os
    def ask(url_context):
        body = {"model": "m", "messages": [{"role": "user", "content": A}], "tools": [{"type": "web_fetch_20260318"}]}
        httpx.post(os.environ["ANTHROPIC_BASE_URL"] + "/v1/messages", json=body)
"""


@pytest.mark.parametrize("suffix", ["html", "md", "txt"])
@pytest.mark.parametrize("strips_markup", [False, True])
def test_the_depth_is_within_one_spacing_of_the_cut(project, cli, suffix, strips_markup):
    assert cli("canary", f"page.{suffix}", "--chars", CHARS)[0] == 0
    page = (project.path / f"page.{suffix}").read_text()
    read = (re.sub(r"<title>.*</title>|<[^>]*>", "", page) if strips_markup else page)[:CUT]
    invented = re.search(r"CANARY-\w+", page)[0] + "-39000-0123abcd"
    listed = "\n".join([*re.findall(r"CANARY-\w+-\d+-\w+", read), invented])
    project.service.respond = lambda seen: (
        claude(*claude_page(A, read)) if "messages" in seen.path else gemini(A, text=listed)
    )
    project.write(f"""{ON_CLAUDE}
    import asyncio
    @pytest.mark.parametrize("read", [ask, lambda u: u.read_canary(A), lambda u: asyncio.run(u.aio.read_canary(A))], ids=list("abc"))
    @min_read_depth({CUT - CHARS // 40})
    def test_it(url_context, read):
        read(url_context)
        assert url_context.calls[0].read_depth <= {CUT}
    """)
    result = project.both("--urlcontext-report=r.json", "--urlcontext-report=r.html", passed=3)
    shows(result, "read depth, as a lower bound:", f"  {A} [m]: 23,000 characters")
    calls = [test["calls"][0] for test in project.json("r.json")["tests"]]
    assert [each["read_depth"] for each in calls] == [23_000] * 3
    assert (calls[0]["retrievals"][0]["chars"], read[500:560] in (project.path / "r.json").read_text()) == (CUT, False)
    assert "Read depth by model" in (project.path / "r.html").read_text()


def test_a_depth_is_not_said_to_be_that_of_each_page_of_a_turn():
    both = call(gemini(A, B, text=str(Canary("abcdef012710", 250))), A, B)
    assert depth_lines([both]) == [f"the deepest of {A}, {B} [m]: 250 characters"]


@pytest.mark.parametrize("chars", [200, 4321, 100_000])
def test_the_page_is_as_long_as_asked_and_each_canary_ends_at_its_offset(cli, tmp_path, chars):
    code, output = cli("canary", tmp_path / "p.txt", "--chars", chars)
    text = (tmp_path / "p.txt").read_text()
    canaries = list(Canary.all_in(text))
    assert (code, len(text), len(canaries), f"@min_read_depth({chars:_})" in output) == (
        0,
        chars,
        min(40, chars // 100),
        True,
    )
    assert all(text[: each.offset].endswith(str(each)) for each in canaries)


@pytest.mark.parametrize(
    ("name", "chars", "cause"),
    [
        ("p.txt", 999, "exists already"),
        ("q.pdf", 999, "must end in"),
        ("q.md", 34_000_001, "34 MB"),
        ("q.md", 9, "at least"),
    ],
)
def test_the_command_refuses(cli, tmp_path, name, chars, cause):
    (tmp_path / "p.txt").write_text("Mine.")
    code, output = cli("canary", tmp_path / name, "--chars", chars)
    assert (code, cause in output, [path.read_text() for path in tmp_path.iterdir()]) == (2, True, ["Mine."])


def test_the_stub_answers_from_its_text(project, cli):
    cli("canary", "page.md", "--chars", 4000)
    project.write("""
        PAGE = open("page.md").read()
        @min_read_depth(4000)
        def test_cut(url_context, url_context_stub):
            url_context_stub.page(A, text=PAGE[:1050])
            url_context.read_canary(A)
        @expect_content("field notes")
        def test_content(url_context, url_context_stub):
            url_context_stub.page(A, text=PAGE)
            url_context.fetch(A)
        def test_from_a_prompt(url_context, url_context_stub):
            url_context_stub.page(A, text=PAGE)
            url_context.ask(PAGE)
            assert url_context.read_canary(A).read_depth is None
    """)
    result = project.replay()
    result.assert_outcomes(passed=2, failed=1)
    result.stdout.fnmatch_lines(
        ["min_read_depth(4000) failed: read to 1,000 characters. *-1000-*, and the next one, *-1100-*"]
    )


def test_a_pages_age_is_that_at_the_response_and_not_at_the_replay(project):
    yesterday = datetime.datetime.now(datetime.UTC) - datetime.timedelta(days=1)
    project.service.always(claude(*claude_page(A, retrieved_at=yesterday.isoformat())))
    project.write(f"{ON_CLAUDE}\n    @max_page_age(days=2)\n    def test_it(): ask(None)")
    project.record().assert_outcomes(passed=1)
    text = project.cassette().read_text()
    project.cassette().write_text(re.sub(r"\b(20\d\d)(?=-\d\d-\d\d)", lambda year: str(int(year[0]) - 4), text))
    project.replay().assert_outcomes(passed=1)


def test_the_summary_lists_a_mentioned_url_and_does_not_warn(project):
    project.write("def test_it(url_context): url_context.fetch(A, prompt='Unlike www.example.org/b:')")
    shows(project.both(passed=1, warnings=0), "1 URL mentioned in a request, and never tried:", "  www.example.org/b")


@corpus.needed
def test_real_claude_recordings_give_their_pages_and_dates():
    pages = []
    for entry in (entry for entry in corpus.INDEX if "anthropic" in entry["file"]):
        for reply in corpus.replies(entry["file"]):
            made = call(reply, api="claude", stream="event-stream" in reply.content_type)
            pages += [each for each in made.retrievals if each.status == "SUCCESS"]
            tool_was_down = any(each.error_code == "unavailable" for each in made.retrievals)
            assert bool(made.gaps) == bool(made.error and made.error.inconclusive) == tool_was_down
    assert len(pages) >= 3
    assert all(page.chars == len(page.text) > 50 and page.retrieved_at.year >= 2025 for page in pages)
