"""Plugins that change every run in which they are installed, and so have an environment of their own."""

import pytest

from tests.frameworks.conftest import ROOT
from tests.support.project import KEY, shows

pytestmark = pytest.mark.frameworks

ASYNC = """
import asyncio, os, httpx
async def ask(url):
    await asyncio.sleep(0.01)
    body = {"contents": [{"parts": [{"text": url}]}], "tools": [{"urlContext": {}}]}
    async with httpx.AsyncClient() as client:
        await client.post(os.environ["GOOGLE_GEMINI_BASE_URL"] + "/v1/models/m:generateContent", json=body)
"""


@pytest.fixture
def suite(project):
    project.use(ROOT / ".venv-plugins/bin/pytest")
    project.pytester.makeini("[pytest]\naddopts = -p no:asyncio-cooperative")  # it takes over every run
    return project


def test_a_suite_on_pytest_vcr_starts_and_is_judged_with_no_flag(suite):
    suite.write("""
        import app
        @pytest.mark.vcr
        def test_unmarked(vcr_cassette, vcr):
            app.summarise(A)
            assert len(vcr_cassette) == 1 and hasattr(vcr, "use_cassette")
        @pytest.mark.vcr
        @expect_status("SUCCESS")
        @pytest.mark.parametrize("url", [A, A + "/broken"], ids=["read", "unread"])
        def test_marked(url): app.summarise(url)
        def test_ours(url_context): url_context.fetch(A)
    """)
    suite.record().assert_outcomes(passed=3, failed=1)
    before = len(suite.service.seen)
    result = suite.live("--vcr-record=none", "-n2")
    result.assert_outcomes(passed=3, failed=1)
    shows(result, "cassette: kept by vcr.use_cassette")
    assert [path.name for path in suite.cassettes() if KEY in path.read_text()] == ["test_unmarked.yaml"]
    assert len(suite.service.seen) == before
    assert "add -p no:vcr" in suite.run("--block-network").stderr.str()


@pytest.mark.parametrize(
    ("mark", "runner"),
    [
        ("asyncio_concurrent(group='all')", "pytest-asyncio-concurrent"),
        ("asyncio_cooperative", "pytest-asyncio-cooperative"),
    ],
)
def test_a_runner_that_overlaps_tests_is_refused_before_anything_is_sent(suite, mark, runner):
    suite.write(f"""{ASYNC}
@pytest.mark.{mark}
@expect_status("SUCCESS")
@pytest.mark.parametrize("url", [A, B], ids="ab")
async def test_ours(url): await ask(url)
@pytest.mark.{mark}
async def test_unmarked(): await ask(C)
""")
    if "cooperative" in mark:
        suite.pytester.makeini("[pytest]")
    result = suite.record()
    result.assert_outcomes(passed=1, errors=2)
    result.stdout.fnmatch_lines([f"{runner} runs this test at the same time as others, *"])
    assert [b"example.com/c" in seen.body for seen in suite.service.seen] == [True]


def test_a_concurrent_group_of_one_is_judged(suite):
    suite.write(f"""{ASYNC}
@pytest.mark.asyncio_concurrent
@expect_status("SUCCESS")
async def test_read(): await ask(A)
@pytest.mark.asyncio_concurrent
@expect_status("SUCCESS")
async def test_unread(): await ask(A + "/broken")
""")
    suite.both(passed=1, failed=1)
