"""One call in a fixture of wider scope, and several tests about it."""

import fnmatch
import json
import re

import pytest

from pytest_urlcontext.cassette.names import slug
from tests.support.project import KEY, shows
from tests.support.replies import OVERLOADED, A, gemini, like_the_service

SUITE = """
    import app
    @pytest.fixture(scope="{scope}")
    def summary(): return app.summarise(A)
    class TestIt:
        def test_unmarked(self, summary): assert summary
        @expect_status("SUCCESS")
        def test_read(self, summary): pass
        @expect_retrieved(2)
        def test_more(self, summary, url_context, url_context_calls):
            url_context.fetch(B)
            assert [call.requested_urls for call in url_context_calls] == [(A,), (B,)]
"""
MODULE = SUITE.format(scope="module")


def names(project):
    return [str(path.relative_to(project.path / "cassettes")) for path in project.cassettes()]


@pytest.mark.parametrize("scope", ["class", "module", "package", "session"])
def test_it_is_paid_for_once_judged_in_each_test_and_counted_once(project, scope):
    project.write(SUITE.format(scope=scope))
    result = project.both("--urlcontext-report=r.json", passed=3, warnings=0)
    shows(result, "calls: 2 replayed, 0 recorded, 0 inconclusive; tool tokens: 2,000")
    report = project.json("r.json")
    assert (len(project.service.seen), report["calls"]["replayed"], report["by_model"][0]["calls"]) == (2, 2, 1)
    assert [len(test["calls"]) for test in report["tests"]] == [2, 1]
    for selection in (
        ["-k", "unmarked"],
        ["test_it.py::TestIt::test_unmarked"],
        ["-k", "read"],
        ["--record-mode=once"],
    ):
        assert project.replay(*selection, "--urlcontext-prune").ret == 0
    assert len(project.cassettes()) == 2


def test_verify_and_rewrite(project):
    project.write(MODULE)
    project.record()
    before = project.snapshot()
    project.live("--urlcontext-verify").assert_outcomes(passed=3)
    project.service.respond = lambda seen: gemini(A, tokens=9000) if A.encode() in seen.body else like_the_service(seen)
    result = project.live("--urlcontext-verify")
    result.assert_outcomes(passed=1, failed=2)
    shows(result, "regression against the cassette: tool tokens 1,000 -> 9,000 (+800%)")
    assert project.snapshot() == before
    shows(project.record(mode="rewrite"), "- tool tokens 1,000 -> 9,000 (+800%)", indent="  ")
    project.live("--urlcontext-verify").assert_outcomes(passed=3)


@pytest.mark.parametrize("swallowed", [False, True])
def test_an_outage_is_inconclusive_for_each_test(project, swallowed):
    guarded = "\n        try: return app.summarise(A)\n        except Exception: return 'None.'"
    project.write(MODULE.replace(" return app.summarise(A)", guarded) if swallowed else MODULE)
    project.record()
    before = project.snapshot()
    project.service.queue = [OVERLOADED]
    result = project.record(mode="rewrite")
    assert result.outlines.count("Inconclusive: 503 UNAVAILABLE: Overloaded.") == 2
    shows(result, "2 tests inconclusive. Resume with:")
    assert (project.snapshot(), KEY in result.stdout.str()) == (before, False)


def test_a_missing_cassette_prints_a_command_that_records_it(project):
    project.write(MODULE)
    shows(
        project.replay(),
        "No cassette at cassettes/test_it/fixture.summary.yaml. Record it with:",
        "  pytest test_it.py::TestIt::test_read --record-mode=once",
    )


def test_one_cassette_for_each_parameter_and_model(project):
    project.write("""
        @pytest.fixture(scope="session", params=["a", "b"])
        def url(request): return f"https://example.com/{request.param}"
        @pytest.fixture(scope="module")
        def page(url, url_context): return url_context.fetch(url)
        @expect_status("SUCCESS")
        @pytest.mark.parametrize("n", [1, 2])
        def test_it(page, url, url_context_model, n): assert (page.requested_urls, page.model) == ((url,), url_context_model)
        @urlcontext(model="pinned")
        def test_pinned(page, url_context): assert page.model == url_context.fetch(C).model == "pinned"
        def test_alone(url_context): url_context.fetch(C)
    """)
    project.both("--urlcontext-model=x", "--urlcontext-model=y", passed=12, warnings=0)
    assert names(project)[:6] == [
        f"test_it/fixture.page[{url}]@{model}.yaml" for url in "ab" for model in ("pinned", "x", "y")
    ]
    assert len(project.service.seen) == len(project.cassettes()) == 10
    project.replay("--urlcontext-model=y").assert_outcomes(passed=7)


@pytest.mark.parametrize("options", [["--record-mode=once"], ["--record-mode=rewrite"], ["--urlcontext-verify"]])
def test_workers_pay_once_between_them(project, options):
    source = """
        import app, uuid
        @pytest.fixture(scope="session")
        def summary():
            yield app.summarise(f"{A} for {uuid.uuid4()}")
            app.summarise(B)
    """
    project.write(source, "conftest.py")
    project.write("@expect_retrieved(1)\n@pytest.mark.parametrize('n', range(6))\ndef test_it(summary, n): pass")
    if "once" not in options[0]:
        project.record()
        project.service.seen.clear()
    result = project.live("-n", "2", *options, process=True)
    result.assert_outcomes(passed=6)
    result.stdout.fnmatch_lines(["calls: *; tool tokens: 1,000"])
    assert (len(project.service.seen), names(project)) == (2, ["conftest/fixture.summary.yaml"])
    project.replay().assert_outcomes(passed=6)


def test_an_async_fixture_and_one_that_only_looks_up_a_model(project):
    project.service.queue = [{"name": "models/m"}]
    project.write("""
        from google import genai
        @pytest.fixture(scope="module")
        def anyio_backend(): return "asyncio"
        @pytest.fixture(scope="session")
        def model():
            with genai.Client() as client:
                return client.models.get(model="m")
        @pytest.fixture(scope="module")
        async def page(model, url_context): return await url_context.aio.fetch(A)
        @pytest.mark.anyio
        @expect_retrieved(1)
        async def test_it(page, model): assert model.name == "models/m"
    """)
    project.both(passed=1)


def test_a_fixture_of_the_same_name_that_a_test_does_not_use_is_no_evidence(project):
    project.write("import app\n@pytest.fixture(scope='session')\ndef summary(): return app.summarise(A)", "conftest.py")
    test = "@expect_status('SUCCESS')\ndef test_it(summary): pass"
    project.write(test, "test_a.py")
    project.write(f"@pytest.fixture\ndef summary(): return 'Canned.'\n{test}", "test_b.py")
    shows(project.both(passed=1, failed=1), "expect_status('SUCCESS') failed: no call seen")


def test_the_suites_filters_hold_and_a_module_without_us_is_left_alone(project):
    source = """
        import app
        def hide(request):
            request.body = request.body.replace(b"acme", b"X")
            return request
        @pytest.fixture
        def vcr_config(): return {"before_record_request": hide}
        @pytest.fixture(scope="module")
        def summary(): return app.summarise(f"{A} for acme")
    """
    project.write(source, "conftest.py")
    project.write("@urlcontext\ndef test_it(summary): pass", "test_a.py")
    project.write("def test_it(summary): pass", "test_b.py")
    project.record().assert_outcomes(passed=2)
    assert "acme" not in project.cassette().read_text()


def test_prune_takes_the_cassette_of_a_fixture_that_is_gone(project):
    project.write(MODULE)
    project.record()
    project.write("class TestIt:\n def test_more(self, url_context): url_context.fetch(B)")
    shows(project.replay("--urlcontext-prune"), "deleted 1 unused cassette", "  cassettes/test_it/fixture.summary.yaml")


def test_unittest_and_xunit_set_ups_are_shared_fixtures(project):
    project.write("""
        import app, unittest
        def setup_module(): app.summarise(A)
        @expect_retrieved(2)
        class TestOld(unittest.TestCase):
            @classmethod
            def setUpClass(cls): app.summarise(B)
            def test_it(self): pass
    """)
    project.both(passed=1)
    assert [name.partition("-")[0] for name in names(project)] == [
        "test_it/TestOld.fixture.setUpClass",
        "test_it/fixture.setup_module.yaml",
    ]


def test_one_that_is_asked_for_at_run_time(project):
    project.write("""
        import app
        @pytest.fixture(scope="module")
        def summary(): return app.summarise(A)
        @pytest.mark.parametrize("n", [pytest.param(n, marks=[expect_retrieved(1)] * (n < 2)) for n in range(3)])
        def test_it(request, n): request.getfixturevalue("summary")
    """)
    project.both(passed=3)
    project.replay("-k", "2", "--urlcontext-prune").assert_outcomes(passed=1)
    assert names(project) == ["test_it/fixture.summary.yaml"]


@pytest.mark.parametrize("decorator", ["@dataclasses.dataclass", ""])
def test_parameters_that_are_objects_and_names_that_are_alike(project, decorator):
    project.write(f"""
        import app, dataclasses
        {decorator}
        class Page:
            url: str
            def __init__(self, url): self.url = url
        @pytest.fixture(scope="module")
        def page(request): return app.summarise(request.param.url)
        @urlcontext
        @pytest.mark.parametrize("page", [Page(A)], indirect=True)
        def test_a(page): assert A in page
        @urlcontext
        @pytest.mark.parametrize("page", [Page(B)], indirect=True)
        def test_b(page): assert B in page
    """)
    project.both(passed=2)


def test_a_teardown_is_kept_through_an_outage_and_a_prune(project):
    source = """
        import app, contextlib
        @pytest.fixture(scope="module")
        def tidy():
            {}
            yield
            with contextlib.suppress(Exception):
                app.summarise(B)
        @urlcontext
        def test_it(tidy): pass
    """
    project.write(source.format("pass"))
    project.both("--urlcontext-prune", passed=1)
    project.write(source.format("app.summarise(A)"))
    for finish in ("--urlcontext-update", "--record-mode=once"):  # over an old cassette, and then with none
        project.service.queue = [gemini(A), OVERLOADED]
        project.record(mode="rewrite").assert_outcomes(passed=1, errors=1)
        project.live(finish).assert_outcomes(passed=1)
        project.replay().assert_outcomes(passed=1)
        project.cassette().unlink()


def test_a_users_own_scrubbing_holds_whoever_sets_it_up(project):
    hide = "lambda r: r | {'body': {'string': r['body']['string'].replace(b'About', b'X')}}"
    project.write(
        MODULE.replace("@expect_status", f"@pytest.mark.vcr(before_record_response={hide})\n        @expect_status")
    )
    project.both(passed=3)
    assert "About" not in (project.path / "cassettes/test_it/fixture.summary.yaml").read_text()


WITH_A_PARAMETER = """
import app, dataclasses, os
KEY = os.environ.get("GEMINI_API_KEY", "unset")
@dataclasses.dataclass
class Account:
    api_key: str
@pytest.fixture(scope="module", {})
def summary(request): return app.summarise(A)
@expect_status("SUCCESS")
def test_it(summary): pass
"""


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ("params=[{'api_key': KEY}], ids=['developer']", "developer"),
        ("params=[pytest.param(KEY, id='mine')]", "mine"),
        ("params=[KEY], ids=lambda key: 'named'", "named"),
        ("params=[{'api_key': KEY}]", "summary0"),
        ("params=[('region', KEY)]", "summary0"),
        ("params=[Account(KEY)]", "summary0"),
        ("params=[KEY]", "summary0"),
        ("params=[('a', 'a-secret-that-nothing-shows')]", "summary-*"),
        ("params=[7]", "7"),
    ],
)
def test_a_parameter_shows_no_secret_and_its_cassette_replays_with_no_key(project, arguments, name):
    project.write(WITH_A_PARAMETER.format(arguments))
    project.both(passed=1)
    assert fnmatch.fnmatch(project.cassette().stem, f"fixture.summary[[]{name}]")
    assert not re.search(f"{KEY[:12]}|nothing-shows", project.cassette().read_text())


def test_a_file_that_is_named_by_its_parameters_value_is_still_found(project):
    project.write(WITH_A_PARAMETER.format("params=[{'api_key': 'dummy'}], ids=['developer']"))
    project.record()
    old = project.cassette().with_stem(slug('fixture.summary[{"api_key": "dummy"}]'))
    project.cassette().rename(old)
    project.replay("--urlcontext-prune").assert_outcomes(passed=1)
    project.record(mode="rewrite")
    assert project.cassettes() == [old]


@pytest.mark.parametrize(
    ("fixture", "mark"), [(", params=SITES", ""), ("", "@pytest.mark.parametrize('page', SITES, indirect=True)")]
)
def test_its_file_is_found_whichever_tests_are_selected(project, fixture, mark):
    project.write("class Site: url = A\nSITES = [Site()]", "sites.py")
    head = "import app\nfrom sites import SITES\n"
    project.write(
        f"{head}@pytest.fixture(scope='session'{fixture})\ndef page(request): app.summarise(request.param.url)",
        "conftest.py",
    )
    for name in ("one", "two"):
        project.write(f"{head}@expect_status('SUCCESS')\n{mark}\ndef test_{name}(page): pass", f"test_{name}.py")
    project.both(passed=2)
    project.replay("test_two.py").assert_outcomes(passed=1)


@pytest.mark.parametrize("scope", ["module", "session"])
def test_tests_of_one_name_do_not_share_the_file_of_their_own_parameters(project, scope):
    in_a_class = """
class Test{0}:
    @expect_status("SUCCESS")
    @pytest.mark.parametrize("summary", [lambda: {0}], indirect=True)
    def test_it(self, summary): assert {0} in summary
"""
    fixture = (
        f"import app\n@pytest.fixture(scope='{scope}')\ndef summary(request): return app.summarise(request.param())"
    )
    project.write(fixture + in_a_class.format("A") + in_a_class.format("B"))
    project.record(mode="rewrite").assert_outcomes(passed=2)
    project.replay().assert_outcomes(passed=2)
    project.replay("-k", "TestB").assert_outcomes(passed=1)


@pytest.mark.parametrize("options", [(), ("-n", "2")])
def test_a_verify_says_when_a_fixture_has_stopped_making_its_call(project, options):
    suite = """
        @pytest.fixture(scope="module")
        def page(url_context): {}
        @expect_status("SUCCESS")
        @pytest.mark.parametrize("place", [1, 2])
        def test_it(page, url_context, place): url_context.fetch(B)
    """
    project.write(suite.format("url_context.fetch(A)"))
    project.record().assert_outcomes(passed=2)
    project.write(suite.format("pass"))
    result = project.live("--urlcontext-verify", *options)
    result.assert_outcomes(failed=2)
    result.stdout.fnmatch_lines([f"*only the old side has a call for {A}; *delete cassettes/test_it/fixture.page@*"])
    next(path for path in project.cassettes() if "fixture" in path.name).unlink()
    project.live("--urlcontext-verify").assert_outcomes(passed=2)


def test_a_fixture_that_another_asks_for_at_run_time_is_judged_in_every_test(project):
    project.write("""
        @pytest.fixture(scope="module")
        def manual(url_context): url_context.fetch(f"{A}/broken")
        @pytest.fixture(scope="module")
        def chapter(request, url_context): request.getfixturevalue("manual")
        @pytest.fixture(scope="module")
        def document(request, url_context): request.getfixturevalue("chapter")
        @urlcontext
        def test_direct(manual, chapter): pass
        @expect_status("SUCCESS")
        @pytest.mark.parametrize("place", [1, 2])
        def test_it(document, url_context, place): url_context.fetch(A)
    """)
    project.record("-k", "not direct").assert_outcomes(failed=2)
    project.replay("-k", "not direct").assert_outcomes(failed=2)


def test_an_outage_that_only_another_test_expects_is_no_result(project):
    project.service.queue = [gemini(A), OVERLOADED]
    project.write("""
        import contextlib
        @pytest.fixture(scope="module")
        def pages(url_context):
            url_context.fetch(A)
            with contextlib.suppress(Exception): url_context.fetch(B)
        @expect_api_error(503)
        def test_expects_it(pages): pass
        @urlcontext
        def test_judges_nothing(pages): pass
        @expect_status("SUCCESS")
        def test_read(pages): pass
    """)
    assert "only another test expects it" in project.both(passed=2, failed=1).stdout.str()
    project.replay("--urlcontext-report=report.json")
    tests = json.loads((project.path / "report.json").read_text())["tests"]
    assert sorted(test["outcome"] for test in tests) == ["inconclusive", "passed", "passed"]


def test_a_fixture_that_calls_for_one_model_only_is_not_compared_on_another(project):
    project.write("""
        @pytest.fixture(scope="module")
        def page(url_context): url_context.model == "one" and url_context.fetch(A)
        def test_it(page, url_context): url_context.fetch(B)
    """)
    models = ["--urlcontext-model=one", "--urlcontext-model=two"]
    project.record(*models).assert_outcomes(passed=2)
    project.live("--urlcontext-verify", *models).assert_outcomes(passed=2)
