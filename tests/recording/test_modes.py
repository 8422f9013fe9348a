import os
import re
import shlex
import signal
import threading

import pytest
import vcr
from google import genai

from pytest_urlcontext.client.prompts import for_fetch
from tests.support import forks
from tests.support.project import KEY, shows
from tests.support.replies import OVERLOADED, A, B, error, gemini, like_the_service, quota, sse, text_chunk
from tests.support.service import Reply

FETCH = "@expect_status('SUCCESS')\ndef test_it(url_context): url_context.fetch({})"
NAME = "cassettes/test_it/test_it@gemini-3.8-flash.yaml"
with_and_without_vcr = pytest.mark.parametrize("mark", ["", "@pytest.mark.vcr\n"], ids=["alone", "vcr"])


def printed_command(result):
    return shlex.split(next(line for line in result.outlines if line.startswith("  pytest ")))[1:]


def test_a_missing_cassette_prints_the_command_that_records_it(project):
    project.write("@pytest.mark.parametrize('url', [A])\ndef test_it(url_context, url): url_context.fetch(url)")
    options = ("--urlcontext-model", "m", "--urlcontext-cassette-dir", "my tapes")
    result = project.replay(*options)
    result.assert_outcomes(failed=1)
    shows(
        result,
        f"""
        No cassette at my tapes/test_it/test_it[https-example.com-a]-{re.search(r"-(.{8})@m", result.stdout.str())[1]}@m.yaml. Record it with:
          pytest 'test_it.py::test_it[{A}]' --record-mode=once --urlcontext-model=m '--urlcontext-cassette-dir=my tapes'
        """,
    )
    project.live(*printed_command(result)).assert_outcomes(passed=1)
    shows(project.replay(*options), "calls: 1 replayed, 0 recorded, 0 inconclusive; tool tokens: 1,000")


@pytest.mark.parametrize("mode", ["none", "once"])
def test_a_changed_prompt_is_a_miss_with_a_diff(project, mode):
    project.write(FETCH.format("A"))
    project.both(passed=1)
    project.write(FETCH.format("B"))
    result = project.replay(f"--record-mode={mode}", key=KEY)
    shows(
        result,
        f"""
        This request is not in {NAME}.
        Against the nearest recorded request (- recorded, + now):
            "text": "Read each URL below, and say in one sentence what it holds.
          - {A}"
          + {B}"
            }}
        If the change is intended, record the test again with:
          pytest test_it.py::test_it --urlcontext-update
        """,
    )
    project.live(*printed_command(result)).assert_outcomes(passed=1)
    project.replay().assert_outcomes(passed=1)


def test_a_miss_in_a_long_line_shows_the_place(project):
    project.write("def test_it(url_context): url_context.ask('x' * 999 + 'old' + 'y' * 999)")
    project.both(passed=1)
    project.write("def test_it(url_context): url_context.ask('x' * 999 + 'new' + 'y' * 999)")
    project.replay().stdout.fnmatch_lines(["  - ...x*xoldy*y...", "  + ...x*xnewy*y..."])


def test_a_miss_is_neither_swallowed_nor_retried(project, waits):
    project.write("""
        import app, contextlib
        from google import genai
        @urlcontext
        def test_body():
            with contextlib.suppress(BaseException):
                app.summarise(A, client=genai.Client(http_options={"retry_options": {"attempts": 5}}))
        @pytest.fixture
        def afterwards():
            yield
            with contextlib.suppress(BaseException):
                app.summarise(A)
        @urlcontext
        def test_teardown(afterwards): pass
    """)
    project.replay().assert_outcomes(failed=1, passed=1, errors=1)
    assert waits == []


def test_identical_requests_replay_in_order_and_only_as_often_as_recorded(project):
    project.service.queue = [gemini(A, tokens=count) for count in (1, 2, 3)]
    source = (
        "def test_it(url_context): assert [c.usage.tool_tokens for c in url_context.sample(A, {0})] == [1, 2, 3][:{0}]"
    )
    project.write(source.format(3))
    project.both(passed=1, warnings=0)
    project.write(source.format(4))
    shows(project.replay(), "The test made this request more often than it was recorded.")
    project.write(source.format(1))
    result = project.replay()
    result.assert_outcomes(passed=1, warnings=1)
    result.stdout.fnmatch_lines([f"*{NAME} holds 2 calls that the test never made. Record it again with: pytest *"])


@with_and_without_vcr
@pytest.mark.parametrize(("mode", "requests", "stored"), [("new_episodes", 1, 3), ("rewrite", 2, 2), ("all", 2, 2)])
def test_modes_on_an_existing_cassette(project, mark, mode, requests, stored):
    project.write(mark + "def test_it(url_context): url_context.fetch(A), url_context.fetch(C)")
    project.record()
    project.write(mark + "def test_it(url_context): url_context.fetch(A), url_context.fetch(B)")
    project.record(mode=mode).assert_outcomes(passed=1)
    assert len(project.service.seen) == 2 + requests
    assert project.cassette().read_text().count("- request:") == stored
    project.replay().assert_outcomes(passed=1)


def test_disable_recording_is_live_and_still_judged(project):
    project.write(FETCH.format("A"))
    project.record()
    before = project.snapshot()
    project.service.always(gemini((A, "ERROR")))
    result = project.live("--disable-recording")
    result.assert_outcomes(failed=1)
    shows(result, "calls: 0 replayed, 0 recorded, 1 live, 0 inconclusive; tool tokens: 1,000")
    assert project.snapshot() == before


def test_a_recording_whose_test_fails_replaces_nothing(project):
    project.write(FETCH.format("A"))
    project.record()
    project.service.always(gemini((A, "ERROR")))
    result = project.record(mode="rewrite")
    shows(result, "regression: test_it.py::test_it [gemini-3.8-flash]", f"  - {A}: SUCCESS -> ERROR", "1 regression")
    before = project.snapshot()
    assert b"STATUS_ERROR" not in project.cassette().read_bytes()
    project.write("def test_it(url_context): assert not url_context.fetch(B)")
    shows(project.record(mode="rewrite"), "not replaced, because the test's body did not run to its end:", f"  {NAME}")
    assert project.snapshot() == before


def test_a_failing_unittest_body_replaces_nothing(project):
    source = (
        "import app, unittest\n@urlcontext\nclass T(unittest.TestCase):\n def test_it(self): assert app.summarise({})"
    )
    project.write(source.format("A"))
    project.both(passed=1)
    before = project.snapshot()
    project.write(source.format("B) and (0"))
    project.record(mode="rewrite").assert_outcomes(failed=1)
    assert project.snapshot() == before


@with_and_without_vcr
@pytest.mark.parametrize(
    "outage",
    [quota("Minute"), quota("Day"), OVERLOADED, sse(gemini(B), cut=9), sse(text_chunk("An")), Reply("<html>")],
    ids=["minute", "day", "503", "dropped", "ended early", "html"],
)
def test_an_outage_leaves_the_old_cassette_to_the_byte(project, waits, mark, outage):
    project.write(mark + "def test_it(url_context): url_context.fetch(A), url_context.fetch(B, stream=True)")
    project.record()
    before = project.snapshot()
    project.service.queue = [gemini((A, "ERROR"))]
    project.service.always(outage)
    result = project.record(mode="rewrite")
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(
        ["Inconclusive: *", "This is not a result: *", "calls: * 0 recorded, 1 live, 1 inconclusive*"]
    )
    assert project.snapshot() == before


@with_and_without_vcr
@pytest.mark.parametrize("interruption", [signal.SIGINT, signal.SIGKILL], ids=["ctrl-c", "kill -9"])
def test_an_interruption_leaves_the_old_cassette_to_the_byte(project, monkeypatch, tmp_path, mark, interruption):
    project.write(mark + "def test_it(url_context): url_context.fetch(A), url_context.fetch(B)")
    project.record()
    before = project.snapshot()
    reached = threading.Event()
    project.service.queue = [gemini((A, "ERROR"))]
    project.service.respond = lambda seen: reached.set() or Reply(gemini(B), delay=20)
    monkeypatch.setenv("GEMINI_API_KEY", KEY)
    process = forks.start_pytest(["--record-mode=all"], tmp_path)
    assert reached.wait(60)
    os.kill(process.pid, interruption)
    process.join()
    assert project.snapshot() == before
    project.replay().assert_outcomes(passed=1, warnings=0)


def test_a_kill_in_the_middle_of_the_write_leaves_nothing_to_trip_on(project, cli):
    project.write(FETCH.format("A"))
    project.record()
    before = project.cassette().read_bytes()
    project.service.always(gemini(A, tokens=5))
    project.write("import os\nos.fsync = lambda fd: os.kill(os.getpid(), 9)", "die.py", prelude="")
    assert project.record("-p", "die", mode="rewrite", process=True).ret == -9
    assert project.cassette().read_bytes() == before
    project.replay("--urlcontext-prune").assert_outcomes(passed=1, warnings=0)
    assert cli("show", "cassettes")[0] == 0


def test_recording_an_unchanged_response_again_changes_only_its_id(project):
    def respond(seen):
        count = len(project.service.seen)
        headers = {"Server-Timing": f"dur={count}", "X-Request-Id": str(count)}
        body = gemini(A, text="caf\u00e9 \U0001f600\u2028 ") | {"responseId": f"id{count}"}
        return sse(body, headers=headers) if seen.streamed else Reply(body, headers=headers)

    project.service.respond = respond
    project.write("def test_it(url_context): url_context.fetch(A), url_context.fetch(A, stream=True)")
    project.record()
    before = project.cassette().read_text("utf-8")
    project.record(mode="rewrite")
    assert project.cassette().read_text("utf-8") == before.replace("id1", "id3").replace("id2", "id4")
    assert before.count("string: |") == 2
    assert "caf\u00e9" in before


@pytest.mark.parametrize("stream", [False, True])
def test_plain_vcrpy_replays_our_cassette(project, stream):
    project.write(FETCH.format(f"A, stream={stream}"))
    project.record()
    arguments = {"model": "gemini-3.8-flash", "contents": for_fetch(A).text, "config": {"tools": [{"url_context": {}}]}}
    with (
        vcr.use_cassette(project.cassette(), record_mode="none", match_on=["uri", "body"]),
        genai.Client(api_key="k") as client,
    ):
        chunks = (
            client.models.generate_content_stream(**arguments)
            if stream
            else [client.models.generate_content(**arguments)]
        )
        assert "".join(chunk.text for chunk in chunks) == f"About {A}"
    assert len(project.service.seen) == 1


@with_and_without_vcr
def test_block_network_spares_a_recording_and_holds_in_a_replay(project, mark):
    project.write(
        mark
        + FETCH.format("A")
        + "\n"
        + f"""
@urlcontext
def test_other_connections():
    import socket
    with socket.socket() as other:
        other.connect(("127.0.0.1", {project.service.server_port}))
"""
    )
    project.record("--block-network").assert_outcomes(passed=2)
    project.replay("--block-network").assert_outcomes(passed=1, failed=1)


def test_pytest_recordings_fixtures_and_markers_hold(project):
    project.service.respond = like_the_service
    project.write("""
        @pytest.fixture(scope="module")
        def vcr_cassette_dir(request): return str(request.path.parent / "elsewhere")
        @pytest.fixture
        def vcr_config(): return {"record_mode": "once", "ignore_localhost": True}
        @pytest.mark.default_cassette("named.yaml")
        def test_named(url_context): url_context.fetch(A)
        def test_it(url_context): url_context.fetch(A)
    """)
    project.replay("--record-mode=none").assert_outcomes(failed=2)
    project.live().assert_outcomes(passed=2)
    assert [str(path.relative_to(project.path)) for path in project.cassettes()] == [
        "elsewhere/named.yaml",
        "elsewhere/test_it@gemini-3.8-flash.yaml",
    ]
    project.replay().assert_outcomes(passed=2)


def test_file_names_are_legal_short_and_distinct(project):
    source = """
        @pytest.mark.parametrize("x", ["a", "A", "a/b", "a:b", "a?*<|>", "\u00e4", "x" * 400, "x" * 401, "a@m", A + "?sig=1", A + "?sig=2"])
        def test_it(url_context, x): url_context.fetch(A)
    """
    project.write(source, "one/test_it.py")
    project.write(source, "two/test_it.py")
    project.both(
        "--import-mode=importlib", "--urlcontext-cassette-dir=tapes", "--urlcontext-model=models/M:1", passed=22
    )
    assert len({str(path).lower() for path in project.cassettes()}) == 22
    assert all(re.fullmatch(r"[\w.@\[\]-]{1,100}", path.name, re.ASCII) for path in project.cassettes())


def test_adding_a_model_renames_no_cassette_of_a_signed_url(project):
    project.write("""
        @pytest.mark.parametrize("url", [A + "?sig=1", A + "?sig=2"])
        def test_it(url_context, url): url_context.fetch(url)
    """)
    project.record("--urlcontext-model=a")
    project.record("--urlcontext-model=b", "--urlcontext-model=a").assert_outcomes(passed=4)
    assert len(project.cassettes()) == len(project.service.seen) == 4


@pytest.mark.skipif(pytest.version_tuple < (9,), reason="subtests came with pytest 9")
def test_a_failed_subtest_replaces_nothing(project):
    source = "def test_it(url_context, subtests):\n for url in {}:\n  with subtests.test(): url_context.fetch(url)"
    project.write(source.format([A, B]))
    project.record()
    before = project.snapshot()
    project.write(source.format([A, None]))
    assert project.record(mode="rewrite").ret == 1
    assert project.snapshot() == before != {}


def test_rewriting_one_test_of_a_shared_cassette_keeps_the_others(project):
    project.write("""
        @pytest.mark.default_cassette("shared")
        @pytest.mark.parametrize("page", ["a", "b"])
        def test_it(url_context, page): url_context.fetch(A + page)
    """)
    project.record(mode="rewrite")
    project.record("test_it.py::test_it[b]", mode="rewrite").assert_outcomes(passed=1)
    assert project.cassette().read_text().count("- request:") == 2
    project.replay().assert_outcomes(passed=2, warnings=0)
    project.live("--urlcontext-verify").assert_outcomes(passed=2)


def test_a_replayed_error_says_how_to_record_again(project):
    project.service.queue = [error(404, "NOT_FOUND")]
    project.write(FETCH.format("A"))
    project.live(*printed_command(project.both(failed=1))).assert_outcomes(passed=1)
