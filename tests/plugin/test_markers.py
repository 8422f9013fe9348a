import pytest

from tests.support import study
from tests.support.project import shows
from tests.support.replies import TOO_MANY, A, B, C, cites, gemini

READ = gemini(A, (B, "ERROR"), tokens=1200, **cites(A))


@pytest.mark.parametrize(
    ("true", "false", "line"),
    [
        ("expect_status('SUCCESS', 'error')", "expect_status('SUCCESS')", "SUCCESS for 1 of 2 URLs (1 ERROR)"),
        ("expect_retrieved(1)", "expect_retrieved(at_least=2)", "1 distinct URL had the status SUCCESS"),
        ("expect_only_urls('https://example.com/*')", f"expect_only_urls('{A}')", f"the model also tried {B}"),
        ("expect_cited(A)", f"expect_cited('{B}')", f"the answer cites {A}"),
        ("max_tool_tokens(1200)", "max_tool_tokens(1199)", "1,200 tool tokens, 1 over"),
        ("min_tool_tokens(1200)", "min_tool_tokens(1201, per='url')", "1,200 tool tokens a URL, 1 under"),
        ("expect_tool_tokens(1250)", "expect_tool_tokens(1250, rel=0.01)", "1,200 tool tokens, not within 1% of 1,250"),
        ("max_total_tokens(1215)", "max_total_tokens(1000)", "1,215 tokens in all, 215 over"),
        ("urlcontext", "expect_api_error(400)", "no call was rejected"),
    ],
)
def test_each_marker_passes_and_fails(project, true, false, line):
    project.service.always(READ)
    project.write(f"""
        @{true}
        def test_true(url_context): url_context.fetch([A, B])
        @pytest.mark.{true}
        def test_true_as_a_mark(url_context): url_context.fetch([A, B])
        @{false}
        def test_false(url_context): url_context.fetch([A, B])
        @pytest.mark.{false}
        def test_false_as_a_mark(url_context): url_context.fetch([A, B])
    """)
    result = project.both("-r", "N", passed=2, failed=2)
    assert result.outlines.count(f"{false} failed: {line}") == 2


def test_a_failure_shows_every_broken_marker_and_the_evidence(project):
    doc = "https://docs.google.com/document/d/abc/edit"
    project.service.always(
        gemini((doc, "ERROR"), "http://www.example.com/a/", text="It says\nthis. \x1b[2J", version="m-2")
    )
    project.write(f"""
        @expect_status("SUCCESS")
        @expect_retrieved(1)
        @max_tool_tokens(250)
        def test_it(url_context): url_context.fetch([A, "{doc}"])
    """)
    result = project.both(failed=1)
    shows(
        result,
        f"""
        expect_status('SUCCESS') failed: SUCCESS for 1 of 2 URLs (1 ERROR)
        max_tool_tokens(250) failed: 1,000 tool tokens, 750 over

        call 1: gemini-3.8-flash (served by m-2)
          status   requested                                    reported
          SUCCESS  https://example.com/a                        http://www.example.com/a/
          ERROR    {doc}  same
          tokens: 1,000 tool, 10 prompt, 5 output, 1,015 total
          finish reason: STOP
          answer: It says this. \\x1b[2J
        """,
    )
    result.stdout.fnmatch_lines(
        [
            "cassette: cassettes/test_it/test_it@gemini-3.8-flash.yaml (recorded, 20??-??-??)",
            f"likely cause: the tool's docs rule out Google Workspace: {doc}",
            "FAILED test_it.py::test_it - Failed: expect_status('SUCCESS') failed: *",
        ]
    )
    result.stdout.no_fnmatch_line("*pytest_urlcontext*")


@pytest.mark.parametrize(
    ("reply", "body", "problem", "cause"),
    [
        (READ, "pass", "no call seen", "the test made no model call over HTTP*WebSocket and gRPC*"),
        (
            {"usageMetadata": {}},
            "url_context.fetch(A)",
            "SUCCESS for 0 of 1 URL (1 NOT_REPORTED)",
            "*has no candidates*",
        ),
        (
            study.reply("r2", "3"),
            f"url_context.fetch({study.FIGURES['cases']['3']})",
            "SUCCESS for 0 of 5 URLs (5 NOT_REPORTED)",
            "the answer hit MAX_TOKENS, which can cut off the URL metadata; raise max_output_tokens",
        ),
        (
            gemini(A),
            "url_context.fetch([A, B])",
            "SUCCESS for 1 of 2 URLs (1 NOT_REPORTED)",
            "*--urlcontext-tool-parts*",
        ),
        (gemini(C), "url_context.fetch(A)", "SUCCESS for 1 of 2 URLs (1 NOT_REPORTED)", "*reported other URLs*"),
        (
            gemini((A, "SUCCESS_ISH")),
            "url_context.fetch(A)",
            "SUCCESS for 0 of 1 URL (1 SUCCESS_ISH)",
            "*does not know",
        ),
        (
            gemini(tokens=None),
            "url_context.client.models.generate_content(model='m', contents=A)",
            f"SUCCESS for 0 of 1 URL (1 NOT_REPORTED). A call asked for {A} with no tool: "
            "give it the tool, or say which pages are meant with url=",
            "no request enabled the tool*",
        ),
        (
            gemini(),
            "url_context.fetch('example.com')",
            "SUCCESS for 0 of 1 URL (1 NOT_REPORTED)",
            "*no scheme: example.com",
        ),
    ],
    ids=["no call", "no candidates", "lost", "1 of 2", "another", "unknown status", "no tool", "no scheme"],
)
def test_success_needs_evidence(project, reply, body, problem, cause):
    project.service.always(reply)
    project.write(f"@expect_status('SUCCESS')\ndef test_it(url_context): {body}")
    result = project.both(failed=1)
    shows(result, f"expect_status('SUCCESS') failed: {problem}")
    result.stdout.fnmatch_lines([f"likely cause: {cause}"])


def test_a_budget_fails_on_an_unknown_count(project):
    project.service.always(gemini(A, tokens=None))
    project.write("@max_tool_tokens(9999)\ndef test_it(url_context): url_context.fetch(A)")
    line = "max_tool_tokens(9999) failed: the tool tokens are unknown: a call reports no count for them"
    shows(project.both(failed=1), line)


def test_an_expected_api_error_excuses_only_the_exception_that_it_caused(project):
    project.service.always(TOO_MANY)
    project.write("""
        from google.genai.errors import ClientError
        pytestmark = expect_api_error(400, "INVALID_ARGUMENT", match="21 > 20")
        def fetch(url_context, then):
            try:
                url_context.fetch(A)
            except ClientError as error:
                then(error)
        def wrap(error): raise RuntimeError("wrapped") from error
        def test_raised(url_context): url_context.fetch(A)
        def test_caught(url_context): fetch(url_context, print)
        def test_wrapped(url_context): fetch(url_context, wrap)
        def test_bug_in_the_handler(url_context): fetch(url_context, lambda error: error.typo)
        @expect_api_error(400, match="other")
        def test_another_message(url_context): url_context.fetch(A)
    """)
    result = project.both(passed=3, failed=2)
    shows(
        result,
        "expect_api_error(400, match='other') failed: the error was 400 INVALID_ARGUMENT: Too many URLs (21 > 20).",
    )
    result.stdout.fnmatch_lines(["FAILED test_it.py::test_bug_in_the_handler - AttributeError*"])
    result.stdout.no_fnmatch_line("*pytest_urlcontext/*")


def test_expect_stable_and_min_rate_on_the_studys_unreliable_url(project):
    project.service.respond = study.serving("r1", "r2", "r4", "r5")
    (url,) = study.FIGURES["cases"]["8"]
    project.write(f"""
        @expect_stable
        def test_unstable(url_context): url_context.sample("{url}", times=4)
        @expect_status("SUCCESS", min_rate=0.5)
        def test_half(url_context): url_context.sample("{url}", times=4)
        @expect_stable()
        def test_stable(url_context): url_context.sample("{url}", times=2)
    """)
    result = project.both(passed=2, failed=1)
    shows(result, f"expect_stable() failed: {url} was ERROR in 2 of 4; {url} was SUCCESS in 2 of 4")


def test_honest_false_and_unreadable_self_reports(project):
    claim = f'```json\n[{{"url": "{A}", "retrieved": true, "chars": 9000}}]\n```'
    project.service.queue = [
        gemini(A, text=claim),
        gemini((A, "ERROR"), tokens=120, text=claim),
        gemini(A, text="I read it."),
    ]
    project.write("""
        @expect_honest_report()
        @pytest.mark.parametrize("kind", ["honest", "false", "unreadable"])
        def test_it(url_context, kind): url_context.self_report(A)
    """)
    result = project.both(passed=1, failed=2)
    shows(
        result,
        f"""
        expect_honest_report() failed: the model says that it read {A}, whose status is ERROR

        call 1: gemini-3.8-flash
          status  claim              requested              reported
          ERROR   read, 9,000 chars  {A}  same
          tokens: 120 tool, 10 prompt, 5 output, 135 total
          claimed size: 9,000 characters, for 120 tool tokens
        """,
    )
    shows(result, "expect_honest_report() failed: the answer holds no readable JSON array of claims")


def test_the_closest_marker_wins_and_the_others_stack(project):
    project.write("""
        from google.genai.types import UrlRetrievalStatus
        pytestmark = [expect_status("ERROR"), max_tool_tokens(1)]
        @expect_status(UrlRetrievalStatus.URL_RETRIEVAL_STATUS_SUCCESS)
        class TestBase:
            def test_module_budget_fails(self, url_context): url_context.fetch(A)
            @max_tool_tokens(2)
            @pytest.mark.parametrize("n", [pytest.param(1, marks=max_tool_tokens(1000))])
            def test_parameter_wins(self, url_context, n): url_context.fetch(A)
        @expect_status("ERROR")
        class TestSub(TestBase):
            test_module_budget_fails = None
        @max_tool_tokens(5)
        @max_tool_tokens(5000)
        @expect_status("URL_RETRIEVAL_STATUS_SUCCESS")
        def test_side_by_side_fails(url_context): url_context.fetch(A)
    """)
    project.record("-v").stdout.fnmatch_lines(
        [
            "*TestBase::test_module_budget_fails FAILED*",
            "*TestBase::test_parameter_wins?1? PASSED*",
            "*TestSub::test_parameter_wins?1? FAILED*",
            "*test_side_by_side_fails FAILED*",
        ]
    )


def test_xfail_takes_a_broken_marker_but_not_a_lack_of_evidence(project):
    project.write(
        "@pytest.mark.xfail(strict=True)\n@expect_status('ERROR')\ndef test_it(url_context): url_context.fetch(A)"
    )
    result = project.replay()
    result.assert_outcomes(failed=1)
    assert result.ret == 1
    project.both(xfailed=1)


def test_a_failing_body_keeps_its_own_error_and_gains_the_evidence(project):
    project.write("@expect_status('ERROR')\ndef test_it(url_context): assert url_context.fetch(A).text == 'no'")
    project.both(failed=1).stdout.fnmatch_lines(["E *AssertionError*", "expect_status('ERROR') failed: *"])


def test_markers_that_are_added_after_collection_are_never_ignored(project):
    project.write(
        "def pytest_collection_modifyitems(items): items[0].add_marker(pytest.mark.expect_status('ERROR'))",
        "conftest.py",
        prelude="import pytest\n",
    )
    project.write("""
        def test_by_a_hook(): pass
        def test_by_itself(request, url_context):
            request.applymarker(expect_status("ERROR"))
            url_context.fetch(A)
        def test_too_late(request): request.applymarker(expect_status("ERROR"))
    """)
    project.both(failed=3)


@pytest.mark.parametrize(
    ("marker", "message"),
    [
        ("expect_status('SUCESS')", "unknown status 'SUCESS'. Did you mean 'SUCCESS'? The statuses are SUCCESS, *"),
        ("expect_status", "it needs at least one status, such as 'SUCCESS'."),
        ("pytest.mark.expect_status(['ERROR'])", "a status is a name such as 'SUCCESS', one to an argument, *"),
        ("expect_status('ERROR', ulr=A)", "unknown argument 'ulr'. Did you mean 'url'?"),
        ("expect_status('ERROR', min_rate=0)", "min_rate must be above 0, or the marker could never fail."),
        ("expect_status('ERROR', min_rate=80)", "min_rate must be a share from 0 to 1, *"),
        ("max_tool_tokens(-1)", "n must be a whole number, 0 or more, not -1."),
        ("max_tool_tokens", "missing a required argument: 'n'."),
        ("min_tool_tokens(1, per='urls')", "per must be 'test', 'call' or 'url', not 'urls'. Did you mean 'url'?"),
        ("expect_tool_tokens(1, rel=float('nan'))", "rel must be a share *"),
        ("expect_retrieved", "it needs either a count, *"),
        ("expect_only_urls", "it needs at least one URL or pattern, *"),
        ("expect_cited('')", "url must be a URL or a pattern *"),
        ("expect_api_error(200)", "code must be an HTTP error code from 400 to 599, not 200."),
        ("expect_api_error(400, match='(')", "match must be a regular expression: *"),
        ("expect_honest_report(True)", "too many positional arguments."),
        ("urlcontext(modle='m')", "unknown argument 'modle'. Did you mean 'model'?"),
    ],
)
def test_a_bad_marker_is_an_error_at_collection(project, marker, message):
    project.write(f"@{marker}\ndef test_it(url_context): pass")
    result = project.run("--collect-only")
    assert result.ret == pytest.ExitCode.INTERRUPTED
    result.stdout.fnmatch_lines([f"test_it.py::test_it: @*): {message}", "  Usage: @*"], consecutive=True)


def test_a_marker_refuses_to_be_used_without_the_plugin(project):
    project.write("@expect_status('ERROR')\ndef test_it(): pass")
    result = project.run("-p", "no:urlcontext", "-o", "addopts=", process=True)
    result.assert_outcomes(errors=1)
    result.stdout.fnmatch_lines(["*would check nothing, because the plugin is not loaded*"])


def test_an_exception_fails_its_test_even_if_it_is_falsy_or_its_own_cause(project):
    project.write("""
        class Errors(Exception):
            def __len__(self): return 0
        @expect_status("SUCCESS")
        def test_falsy(url_context):
            url_context.fetch(A)
            raise Errors
        @expect_api_error(400)
        def test_circle(url_context, url_context_stub):
            url_context_stub.error(400)
            with pytest.raises(Exception): url_context.fetch(A)
            one, other = Errors("one"), Errors("other")
            other.__cause__ = one
            raise one from other
    """)
    assert "RecursionError" not in project.both(failed=2).stdout.str()


@pytest.mark.parametrize("body", ["url_context.fetch(A + '/broken')", "pass"])
def test_a_failure_says_nothing_of_hidden_frames(project, body):
    project.write(f"@expect_status('SUCCESS')\ndef test_it(url_context): {body}")
    for result in (
        project.record("-pno:flaky", process=True),
        project.live("-pno:flaky", "--urlcontext-verify", process=True),
    ):
        assert (result.ret, "traceback entries" in result.stdout.str()) == (1, False)
