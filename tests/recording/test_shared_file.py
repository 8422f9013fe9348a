"""Several tests that name one `default_cassette`."""

import itertools
import os
import re
import subprocess
import sys
import threading

import pytest
import yaml

from pytest_urlcontext.cassette.saving import write_whole
from tests.support.project import KEY
from tests.support.replies import A, gemini, urls_in

ASK = """
import app, datetime
from google import genai
def chat(*urls):
    client = genai.Client()
    session = client.chats.create(model="m", config=app.CONFIG)
    for url in urls:
        session.send_message(url)
pytestmark = [expect_status("SUCCESS"), pytest.mark.default_cassette("together")]
"""


@pytest.fixture(autouse=True)
def a_new_answer_each_time(project):
    count = itertools.count()
    project.service.respond = lambda seen: gemini(*urls_in(seen)[-1:], text=f"Answer {next(count)}.")


def exchanges(project):
    return yaml.safe_load(project.cassette().read_text())["interactions"]


@pytest.mark.parametrize("marks", ["", "@pytest.mark.vcr"])
@pytest.mark.parametrize(
    ("one", "two"),
    [
        ("app.summarise(f'{A} for 2025-01-15')", "app.summarise(f'{A} for 2025-06-30')"),
        ("app.summarise(f'{A} for {datetime.date.today()}')", "app.summarise(f'{A} for 2025-06-30')"),
        ("app.summarise(A)", "app.summarise(A), app.summarise(A)"),
        ("chat(A, B)", "chat(A, C)"),
    ],
    ids=["dates", "the clock", "repeats", "a common first turn"],
)
def test_no_rewrite_costs_a_sibling_its_replay_or_grows_the_file(project, marks, one, two):
    project.write(f"{ASK}{marks}\ndef test_one(): {one}\n{marks}\ndef test_two(): {two}")
    project.record(mode="new_episodes").assert_outcomes(passed=2)
    for selection in ("one", "two", "test"):
        project.record("-k", selection, mode="rewrite")
        project.replay().assert_outcomes(passed=2)
    assert len(exchanges(project)) == sum(map(f"{one} {two}".count, "ABC"))


def test_a_test_that_only_ever_replayed_keeps_what_its_sibling_no_longer_asks(project):
    project.write(ASK + "def test_one(): app.summarise(A)\ndef test_two(): app.summarise(A)")
    project.record().assert_outcomes(passed=2)
    project.write(ASK + "def test_one(): app.summarise(B)\ndef test_two(): app.summarise(A)")
    project.record("-k", "one", mode="rewrite")
    project.replay().assert_outcomes(passed=2)


def test_a_file_whose_exchanges_name_no_test_is_replaced_one_request_at_a_time(project):
    project.write(ASK + "def test_one(): app.summarise(A)\ndef test_two(): app.summarise(B)")
    project.record(mode="new_episodes")
    document = yaml.safe_load(project.cassette().read_text())
    for each in document["interactions"]:
        del each["tests"]
    project.cassette().write_text(yaml.safe_dump(document))
    project.record("-k", "one", mode="rewrite")
    text = project.cassette().read_text()
    assert ("Answer 0" in text, "Answer 1" in text, "Answer 2" in text) == (False, True, True)


def test_a_class_that_pytest_did_not_collect_keeps_its_exchanges(project):
    project.write(
        ASK + "class TestA:\n def test_it(self): app.summarise(A)\nclass TestB:\n def test_it(self): app.summarise(B)"
    )
    for name in "ABB":
        project.record(f"test_it.py::Test{name}", mode="rewrite").assert_outcomes(passed=1)
    project.replay().assert_outcomes(passed=2)


def test_modules_that_share_a_folder_keep_each_others_exchanges(project):
    project.write("@pytest.fixture\ndef vcr_cassette_dir(): return 'all'", "conftest.py")
    for name in "AB":
        project.write(f"{ASK}def test_it(): app.summarise({name})", f"test_{name.lower()}.py")
    for _ in range(2):
        project.record(mode="rewrite").assert_outcomes(passed=2)
    project.replay().assert_outcomes(passed=2)


@pytest.mark.parametrize("mode", ["new_episodes", "rewrite"])
def test_workers_keep_each_others_exchanges(project, mode):
    project.write(ASK + "@pytest.mark.parametrize('n', range(12))\ndef test_it(n): app.summarise(f'{A}/{n}')")
    project.record("-n2", mode=mode, process=True).assert_outcomes(passed=12)
    project.replay().assert_outcomes(passed=12)


def test_a_verify_compares_each_test_with_its_own_exchanges(project):
    project.write(
        ASK.replace('expect_status("SUCCESS")', "urlcontext()")
        + "def test_one(): app.summarise(A)\ndef test_two(): app.summarise(A)"
    )
    project.service.queue = [gemini((A, "ERROR"))]
    project.record(mode="rewrite")
    project.service.always(gemini((A, "ERROR")))
    result = project.live("--urlcontext-verify")
    result.assert_outcomes(passed=1, failed=1)
    assert "regression: test_it.py::test_two" in result.outlines


@pytest.mark.parametrize("name", ["'together'", "request.node.originalname"])
def test_a_file_that_the_suites_fixture_names_may_be_shared(project, name):
    project.write(f"""
        import app
        @pytest.fixture
        def default_cassette_name(request): return {name}
        @pytest.mark.vcr
        @expect_status("SUCCESS")
        @pytest.mark.parametrize("url", [A, B], ids=["one", "two"])
        def test_it(url): app.summarise(url)
    """)
    project.record(mode="new_episodes").assert_outcomes(passed=2)
    project.record("-k", "one", mode="rewrite").assert_outcomes(passed=1)
    project.replay().assert_outcomes(passed=2)


def test_a_rewrite_keeps_another_modules_exchanges_in_a_file_that_the_suite_had(project):
    project.write("@pytest.fixture\ndef vcr_cassette_dir(): return 'all'", "conftest.py")
    source = "import app\n@pytest.mark.vcr(match_on=['body'])\n@pytest.mark.default_cassette('together')\n{}\ndef test_it(): app.summarise({})"
    for name in "AB":
        project.write(source.format("", name), f"test_{name.lower()}.py")
    project.record(mode="new_episodes").assert_outcomes(passed=2)
    project.write(source.format("@urlcontext", "A"), "test_a.py")
    project.record("test_a.py", mode="rewrite").assert_outcomes(passed=1)
    project.live("--block-network").assert_outcomes(passed=2)


def test_a_file_that_one_test_names_is_rewritten_whole(project):
    for url in "AB":
        project.write(f"{ASK}def test_it(): app.summarise({url})")
        project.record(mode="rewrite")
    assert len(exchanges(project)) == 1


def test_an_unmarked_tests_exchanges_still_replay_after_a_marked_one_has_written(project):
    source = f"""
        import app, httpx
        pytestmark = [pytest.mark.vcr, pytest.mark.default_cassette("together")]
        def test_unmarked():
            response = httpx.get("{project.service.url}/other?token=made-up-token")
            assert response.json()["secret"] == "a-setting"
        @urlcontext
        def test_marked(): app.summarise(A)
    """
    project.write(source)
    project.service.queue = [{"secret": "a-setting"}]
    project.record(mode="new_episodes").assert_outcomes(passed=2)
    project.replay().assert_outcomes(passed=2)


@pytest.mark.parametrize("mode", ["none", "once"])
def test_the_extra_file_of_a_vcr_marker_is_held_to_the_greatest_age(project, mode):
    project.write("import app\n@urlcontext\ndef test_old(): app.summarise(A)")
    project.record()
    project.write("import app\n@pytest.mark.vcr('test_old.yaml')\n@urlcontext\ndef test_it(): app.summarise(A)")
    project.replay("--urlcontext-max-age=30").assert_outcomes(passed=1)
    project.cassette().write_text(re.sub(r"date: '\d+", "date: '2020", project.cassette().read_text()))
    result = project.replay("--urlcontext-max-age=30", f"--record-mode={mode}")
    result.stdout.fnmatch_lines(["The cassette test_old.yaml is * days old, and --urlcontext-max-age is 30."])
    assert result.ret == 1


def test_once_records_each_test_that_the_file_lacks_and_no_other(project):
    source = ASK + "@pytest.mark.parametrize('n', range({}))\ndef test_it(n): app.summarise(f'{{A}}/{{n}}{}')"
    for count in (2, 3, 4):
        project.write(source.format(count, ""))
        project.record().assert_outcomes(passed=count)
        assert len(project.service.seen) == len(exchanges(project)) == count
    project.write(source.format(4, "/edited"))
    project.record().assert_outcomes(failed=4)
    assert len(project.service.seen) == 4


def test_a_test_that_only_replays_a_siblings_exchange_needs_no_key_under_once(project):
    project.write(ASK + "def test_one(): app.summarise(A)\ndef test_two(): app.summarise(A)")
    project.record()
    project.replay("--record-mode=once").assert_outcomes(passed=2)


def test_two_runs_at_once_keep_each_others_exchanges(project):
    project.write(ASK + "@pytest.mark.parametrize('n', range(40))\ndef test_it(n): app.summarise(f'{A}/{n}')")
    both_have_begun = threading.Barrier(2, timeout=60)

    def respond(seen):
        both_have_begun.wait()
        return gemini(*urls_in(seen))

    project.service.respond = respond
    halves = [[f"test_it.py::test_it[{n}]" for n in range(start, 40, 2)] for start in (0, 1)]
    command = [sys.executable, "-m", "pytest", "-q", "--record-mode=once"]
    runs = [subprocess.Popen([*command, *half], env=os.environ | {"GEMINI_API_KEY": KEY}) for half in halves]
    assert [run.wait(120) for run in runs] == [0, 0]
    project.replay().assert_outcomes(passed=40)


def test_a_file_that_is_slow_to_write_is_written_less_often_and_loses_nothing(project, monkeypatch):
    written = []

    def slow_write(path, data):
        written.append(path)
        threading.Event().wait(0.3)
        write_whole(path, data)

    monkeypatch.setattr("pytest_urlcontext.cassette.saving.write_whole", slow_write)
    project.write(
        ASK + "@pytest.mark.parametrize('n', range(12))\ndef test_it(url_context, n): url_context.fetch(f'{A}/{n}')"
    )
    project.record().assert_outcomes(passed=12)
    assert 2 <= len(written) < 12
    project.replay().assert_outcomes(passed=12)
