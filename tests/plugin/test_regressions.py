import pytest

from tests.support import study
from tests.support.project import shows
from tests.support.replies import A, gemini, like_the_service

FETCH = "def test_it(url_context): url_context.fetch(A)"
MATRIX = ("--urlcontext-model=old", "--urlcontext-model=new")


def test_a_matrix_runs_each_model_and_sets_it_beside_the_first(project):
    project.service.respond = lambda seen: (
        gemini((A, "ERROR"), tokens=120) if "/new:" in seen.path else like_the_service(seen)
    )
    project.write("""
        import app
        @pytest.mark.parametrize("n", [1])
        def test_it(url_context, n): url_context.fetch(A)
        def test_app(url_context_model): app.summarise(A, url_context_model)
        @urlcontext
        def test_own_model(): app.summarise(A)
        @urlcontext(model="pinned")
        def test_pinned(url_context): url_context.fetch(A)
        @pytest.mark.parametrize("n", [pytest.param(1, marks=urlcontext("pinned"))])
        def test_pinned_parameter(url_context, n): url_context.fetch(A)
        @pytest.mark.parametrize("url_context_model", ["mine"])
        def test_own_parameter(url_context): assert url_context.fetch(A).model == "mine"
        class TestOverride:
            @pytest.fixture
            def url_context_model(self): return "mine"
            def test_it(self, url_context): assert url_context.fetch(A).model == "mine"
    """)
    project.record(MATRIX[0]).assert_outcomes(passed=7)
    before = project.snapshot()
    result = project.both(*MATRIX, passed=9)
    assert sorted(path.name for path in project.snapshot().keys() - before) == [
        "test_app@new.yaml",
        "test_it[1]@new.yaml",
    ]
    shows(
        result,
        f"""
        test                    old                      new
        test_it.py::test_app    1 SUCCESS; 1,000 tokens  1 ERROR; 120 tokens
        test_it.py::test_it[1]  1 SUCCESS; 1,000 tokens  1 ERROR; 120 tokens

        against old:
        regression: test_it.py::test_app [new]
          - {A}: SUCCESS -> ERROR
        """,
    )


def test_verify_fails_on_a_regression_that_no_marker_covers_and_writes_nothing(project):
    project.write(FETCH)
    project.record()
    before = project.snapshot()
    shows(project.live("--urlcontext-verify"), "against the cassettes:", "no changes")
    project.service.always(gemini(A, tokens=2000))
    result = project.live("--urlcontext-verify", "--record-mode=once")
    result.assert_outcomes(failed=1)
    shows(result, "regression against the cassette: tool tokens 1,000 -> 2,000 (+100%)")
    project.live("--urlcontext-verify", "--urlcontext-token-tolerance=1").assert_outcomes(passed=1)
    project.service.always(gemini(A, tokens=None))
    shows(
        project.live("--urlcontext-verify"),
        "inconclusive against the cassette: only the old side has a tool token count",
    )
    project.write(FETCH.replace("test_it", "test_new"))
    shows(project.live("--urlcontext-verify"), "change: test_it.py::test_new [gemini-3.8-flash]", "  - a new test")
    assert project.snapshot() == before


def test_the_spec_recorded_on_r4_verifies_against_r5_and_is_inconclusive_against_r3(project, cli):
    project.write((study.SPEC / "test_url_context.py").read_text(), prelude="")
    project.service.respond = study.serving("r4")
    project.record("--urlcontext-report=r4.json").assert_outcomes(passed=8)
    project.service.respond = study.serving("r5")
    result = project.live("--urlcontext-verify")
    result.assert_outcomes(passed=8)
    shows(result, "against the cassettes:", "no changes")
    project.service.respond = study.serving("r3")
    result = project.live("--urlcontext-verify", "--urlcontext-report=r3.json")
    result.assert_outcomes(passed=2, failed=6)
    assert [change["kind"] for change in project.json("r3.json")["changes"]] == ["inconclusive"] * 6
    assert len(project.service.seen) == 8 + 8 + 3
    assert cli("diff", "r4.json", "r3.json")[0] == 3


def test_ini_twins_and_the_command_line_that_wins(project, monkeypatch):
    project.ini(
        "urlcontext_model = a b",
        "urlcontext_cassette_dir = tapes",
        "urlcontext_rpm = 6000",
        "urlcontext_report = r.json",
        "urlcontext_token_tolerance = 0.3",
    )
    project.write(FETCH, "sub/test_it.py")
    monkeypatch.chdir("sub")
    project.record().assert_outcomes(passed=2)
    assert [str(path.relative_to(project.path)) for path in project.cassettes()] == [
        f"tapes/sub/test_it/test_it@{m}.yaml" for m in "ab"
    ]
    assert project.json("r.json")["token_tolerance"] == 0.3
    shows(
        project.replay("--urlcontext-model=c"),
        f"No cassette at {project.path}/tapes/sub/test_it/test_it@c.yaml. Record it with:",
        "  pytest test_it.py::test_it --record-mode=once --urlcontext-model=c",
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--urlcontext-rpm=0"], "--urlcontext-rpm must be a number above 0, not '0'"),
        (["--urlcontext-token-tolerance=10%"], "--urlcontext-token-tolerance must be a share from 0 to 1, *"),
        (["-o", "urlcontext_rpm=fast"], "*rpm*'fast'*"),
        (["--urlcontext-model="], "--urlcontext-model needs a model's name, *"),
        (
            ["--urlcontext-report=out.txt"],
            "--urlcontext-report must end in .json, .md, .html or .csv, unlike 'out.txt'",
        ),
        (["--urlcontext-verify", "--record-mode=all"], "--urlcontext-verify changes no cassette, *"),
        (["--urlcontext-update", "--record-mode=rewrite"], "--urlcontext-update decides what to record, *"),
        (["--urlcontext-pending", "--record-mode=rewrite"], "--urlcontext-pending only replays, *"),
        (["--urlcontext-verify", "--urlcontext-prune"], "--urlcontext-verify changes no cassette, *"),
    ],
)
def test_bad_options_fail_at_start_up(project, options, message):
    result = project.run(*options)
    assert result.ret == pytest.ExitCode.USAGE_ERROR
    result.stderr.fnmatch_lines([f"ERROR: {message}"])


def test_xfail_does_not_hide_a_regression(project):
    project.write("@pytest.mark.xfail\n@max_tool_tokens(1)\n" + FETCH)
    project.record()
    project.live("--urlcontext-verify").assert_outcomes(xfailed=1)
    project.service.always(gemini((A, "ERROR")))
    assert project.live("--urlcontext-verify").ret == 1


def test_verify_leaves_out_calls_made_in_teardown_and_says_when_it_compared_nothing(project):
    project.write("""
        @pytest.fixture
        def afterwards(url_context):
            yield
            url_context.fetch(B)
        def test_it(url_context, afterwards): url_context.fetch(A)
    """)
    project.live("--urlcontext-verify").stdout.fnmatch_lines(["NOTHING WAS COMPARED: *"])
    project.record()
    shows(project.live("--urlcontext-verify"), "against the cassettes:", "no changes")


def test_a_matrix_warns_where_the_app_ignores_the_model(project):
    project.write("import app\ndef test_it(url_context_model): app.summarise(A)")
    project.record(*MATRIX).stdout.fnmatch_lines(["*The test is for new, and never called it. *"])


RERUN = """
@pytest.fixture(scope="module")
def shared(url_context): url_context.fetch(A)
@expect_status("SUCCESS")
def test_own(url_context): url_context.fetch(A)
@expect_status("SUCCESS")
def test_shared(shared): pass
"""


@pytest.mark.parametrize("test", ["own", "shared"])
@pytest.mark.parametrize("options", ["--record-mode=rewrite", "--urlcontext-verify"])
def test_a_rerun_hides_no_regression(project, test, options):
    project.write(RERUN)
    project.record("-k", test)
    project.service.always(gemini((A, "ERROR")))
    shows(
        project.live("-k", test, "-pno:flaky", "--reruns=2", options, process=True),
        f"  - {A}: SUCCESS -> ERROR",
        "1 regression",
    )


def test_a_regression_that_a_rerun_got_past_is_unstable(project):
    project.write(RERUN)
    project.record("-k", "own")
    project.service.queue = [gemini((A, "ERROR"))]
    result = project.live(
        "-k", "own", "-pno:flaky", "--reruns=1", "--urlcontext-verify", "--urlcontext-tries=1", process=True
    )
    assert result.ret == 0
    shows(result, f"  - {A}: on another try, SUCCESS -> ERROR", "1 unstable")
    result.stdout.fnmatch_lines(["calls: *2 live*", "flaky*", "*passed 1 of 2 tries"])
