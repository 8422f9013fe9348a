"""What a live run saw can be replayed and accepted, and a bad day replaces no cassette by itself."""

import shutil
import subprocess

import pytest

from pytest_urlcontext.recording import pending
from tests.support.project import KEY, command_after, shows
from tests.support.replies import A, B, C, gemini, in_turn, like_the_service, urls_in

VERIFY, PENDING, UPDATE = "--urlcontext-verify", "--urlcontext-pending", "--urlcontext-update"
TWO = """
    import app
    pytestmark = [expect_status("SUCCESS"){}]
    def test_a(): app.summarise(A)
    def test_b(): app.summarise(B)
"""
LAYOUTS = {
    "files of their own": TWO.format(""),
    "vcr": TWO.format(", pytest.mark.vcr"),
    "one shared file": TWO.format(", pytest.mark.default_cassette('together')"),
    "a shared fixture": """
        import app
        pytestmark = expect_status("SUCCESS")
        @pytest.fixture(scope="module")
        def page():
            yield app.summarise(A)
            app.summarise(C)
        def test_a(page): pass
        def test_b(): app.summarise(B)
    """,
}
everywhere = pytest.mark.parametrize("layout", LAYOUTS)


def serving(unread=(), tokens=1000):
    return lambda seen: gemini(
        *((url, "ERROR" if url in unread else "SUCCESS") for url in urls_in(seen)), tokens=tokens
    )


def record(project, source):
    project.write(source)
    assert project.record().ret == 0
    project.service.seen.clear()
    return project.snapshot()


@everywhere
@pytest.mark.parametrize("options", [[VERIFY], [VERIFY, "-n2"], ["--record-mode=rewrite"]], ids=" ".join)
def test_a_red_night_replays_with_no_key_and_is_accepted_only_by_name(project, cli, layout, options):
    record(project, LAYOUTS[layout])
    project.service.respond = serving(unread=[A])
    night = project.live(*options, process="-n2" in options)
    night.assert_outcomes(passed=1, failed=1)
    project.replay().assert_outcomes(passed=2)
    replayed = project.replay(*command_after(night, "To replay what failed"))
    replayed.assert_outcomes(failed=1)
    shows(replayed, f"- {A}: SUCCESS -> ERROR", indent="  ")

    assert "left pending, since a test failed" in cli("accept")[1]
    project.replay().assert_outcomes(passed=2)
    code, output = cli(*command_after(night, "If the failure is to be expected"))
    assert (code, f"  - {A}: SUCCESS -> ERROR\n  It failed on this recording" in output) == (0, True)
    assert output.endswith("accepted 1 recording\n")
    replayed = project.replay()
    replayed.assert_outcomes(passed=1, failed=1)
    shows(replayed, "expect_status('SUCCESS') failed: SUCCESS for 0 of 1 URL (1 ERROR)")
    assert "nothing is pending" in cli("accept")[1]


@pytest.mark.parametrize("grown", [1, 11])
def test_the_command_that_accepts_a_change_leaves_a_broken_page_out(project, cli, grown):
    source = f"""
        @expect_status("SUCCESS")
        @pytest.mark.parametrize("url", [A, *(B + str(number) for number in range({grown}))])
        def test_it(url_context, url): url_context.fetch(url)
    """
    record(project, source)
    project.service.respond = serving(unread=[A], tokens=9000)
    night = project.live(VERIFY, "--urlcontext-tries=1")
    assert cli(*command_after(night, "If the change is intended"))[0] == 0
    replayed = project.replay()
    replayed.assert_outcomes(passed=grown + 1)
    replayed.stdout.fnmatch_lines([f"*tool tokens: {1000 + 9000 * grown:,}"])


@everywhere
def test_a_change_is_accepted_in_another_checkout_with_no_request(project, cli, layout, tmp_path, monkeypatch):
    record(project, LAYOUTS[layout])
    shutil.copytree(project.path, tmp_path / "laptop")
    project.service.respond = serving(tokens=9000)
    project.live(VERIFY).assert_outcomes(failed=2)
    assert not any(KEY in path.read_text() for path in project.path.glob(".urlcontext/pending/*"))

    shutil.copytree(project.path / ".urlcontext", tmp_path / "laptop/.urlcontext")
    for path in (tmp_path / "laptop").glob("cassettes/*/*"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    project.service.seen.clear()
    monkeypatch.chdir(tmp_path / "laptop/cassettes")
    code, output = cli("accept")
    assert (code, output.count("1,000 -> 9,000"), project.service.seen) == (0, 2, [])
    monkeypatch.chdir(tmp_path / "laptop")
    project.replay().stdout.fnmatch_lines(["calls: 2 replayed*tool tokens: 18,000", "*2 passed in*"])


@everywhere
def test_a_cassette_that_has_changed_since_is_not_replaced(project, cli, layout):
    record(project, LAYOUTS[layout])
    project.service.respond = serving(tokens=1200)
    project.live(VERIFY)
    for path in project.cassettes():
        path.write_text(path.read_text().replace("About", "On"))
    before = project.snapshot()
    code, output = cli("accept")
    assert (code, output.count("has changed since"), project.snapshot()) == (1, 2, before)


@everywhere
@pytest.mark.parametrize("step", ["write_whole", "remove"])
def test_an_accept_that_is_killed_loses_nothing(project, cli, monkeypatch, layout, step):
    def die(*args):
        raise KeyboardInterrupt

    def write_and_die(path, data, write=pending.write_whole):
        write(path, data)
        die()

    record(project, LAYOUTS[layout])
    project.service.respond = serving(tokens=1200)
    project.live(VERIFY)
    with monkeypatch.context() as patch:
        patch.setattr(pending.PendingFolder, "remove", die)
        if step == "write_whole":
            patch.setattr(pending, "write_whole", write_and_die)
        assert cli("accept")[0] == 130
    project.replay().assert_outcomes(passed=2)
    assert cli("accept")[0] == 0
    project.replay().stdout.fnmatch_lines(["calls: 2 replayed*tool tokens: 2,400", "*2 passed in*"])


def test_of_a_flaky_test_a_try_that_passed_is_pending_and_the_next_run_replaces_it(project, cli):
    record(project, "@expect_status('SUCCESS')\ndef test_it(url_context): url_context.fetch(A)")
    project.service.respond = in_turn("FP", tokens=1200)
    project.live(VERIFY)
    project.replay(PENDING).stdout.fnmatch_lines(["calls: 1 replayed*1,200", "*1 passed in*"])
    project.service.respond = serving(tokens=1300)
    project.live("--disable-recording")
    project.replay(PENDING).stdout.fnmatch_lines(["calls: 1 replayed*1,300"])
    project.record(mode="rewrite")
    result = project.replay(PENDING)
    assert (result.ret, "NOTHING WAS PENDING" in result.stdout.str()) == (1, True)
    assert cli("accept", "test_it.py")[0] == 2


def test_the_folder_keeps_out_of_the_way(project, cli):
    record(project, LAYOUTS["files of their own"])
    project.replay()
    assert not (project.path / ".urlcontext").exists()
    project.live(VERIFY)
    subprocess.run(["git", "init", "-q"], check=True)
    assert ".urlcontext" not in subprocess.check_output(["git", "status", "--short"], text=True)
    assert (cli("show", ".")[1].count("call 1"), cli("show", ".urlcontext")[1].count("call 1")) == (2, 2)
    shows(project.replay("--urlcontext-prune"), "deleted 0 unused cassettes")
    assert cli("accept")[1] == "accepted 2 recordings\n"


@pytest.mark.parametrize(
    ("old", "new"), [("{", "<<<<<<<"), ('"format": 1', '"format": 2'), ('test_a.yaml"', '../../conftest.py"')]
)
def test_a_bad_note_changes_nothing(project, cli, old, new):
    before = record(project, LAYOUTS["files of their own"])
    project.live(VERIFY)
    for path in project.path.glob(".urlcontext/pending/*.json"):
        path.write_text(path.read_text().replace(old, new))
    code, output = cli("accept")
    assert (code, "delete it" in output, project.snapshot()) == (2, True, before)


@pytest.mark.parametrize("workers", [[], ["-n2"]])
def test_a_fixture_and_its_tests_are_replaced_together_or_not_at_all(project, cli, workers):
    before = record(
        project,
        """
        @pytest.fixture(scope="module")
        def page(url_context): return url_context.fetch(A)
        def test_rests_on_it(page, url_context): url_context.ask(f"Is it {page.text}?")
        @max_tool_tokens(1500)
        def test_judges_it(page): pass
        """,
    )
    project.service.always(gemini(A, tokens=1600, text="new"))
    project.record(*workers, mode="rewrite", process=bool(workers)).assert_outcomes(passed=1, failed=1)
    assert (project.snapshot(), cli("accept")[0], project.snapshot()) == (before, 0, before)
    project.service.always(gemini(A, tokens=1400, text="new"))
    result = project.record(*workers, mode="rewrite", process=bool(workers))
    result.stdout.fnmatch_lines(["calls: 0 replayed, 2 recorded, 0 inconclusive*"])
    project.replay().stdout.fnmatch_lines(["calls: 2 replayed*2,800", "*2 passed in*"])


def test_a_failing_test_adds_nothing_under_new_episodes(project):
    before = record(project, "@expect_status('SUCCESS')\ndef test_it(url_context): url_context.fetch(A)")
    project.write(
        "@expect_status('SUCCESS')\ndef test_it(url_context): url_context.fetch(A); url_context.fetch(B + '/broken')"
    )
    project.record(mode="new_episodes").assert_outcomes(failed=1)
    assert project.snapshot() == before
    project.replay(PENDING).stdout.fnmatch_lines(["calls: 2 replayed*"])


STALE = """
    import app
    pytestmark = [expect_status("SUCCESS"){mark}]
    @pytest.fixture(scope="module")
    def kept(): return app.summarise(A + "/kept")
    @pytest.fixture(scope="module")
    def edited(): return app.summarise(A + "/fixture{day}")
    def test_untouched(kept): app.summarise(A)
    def test_edited(kept): app.summarise(B + "{day}")
    def test_shorter():
        for n in range(3 - {day}): app.summarise(f"{{C}}/{{n}}")
    @pytest.mark.parametrize("n", range(2))
    def test_on_a_fixture(edited, n): pass
    @pytest.mark.parametrize("n", range({day}))
    def test_new(n): app.summarise(f"{{A}}/new/{{n}}")
"""


@pytest.mark.parametrize("workers", [[], ["-n2"]])
@pytest.mark.parametrize("mark", ["", ", pytest.mark.vcr", ", pytest.mark.default_cassette('together')"])
def test_one_command_records_what_is_stale_and_nothing_else(project, mark, workers):
    record(project, STALE.format(mark=mark, day=1))
    project.write(STALE.format(mark=mark, day=2))
    command = command_after(project.replay(), "To record 5 stale tests")
    result = project.live(*command, *workers, process=bool(workers))
    assert (result.ret, result.parseoutcomes()) == (0, {"passed": 5})
    asked = sorted(url for seen in project.service.seen for url in urls_in(seen))
    assert asked == [f"{A}/fixture2", f"{A}/new/1", f"{B}2", f"{C}/0"]
    assert project.replay().parseoutcomes() == {"passed": 7}
    project.service.seen.clear()
    assert (project.live(UPDATE).ret, len(project.service.seen), project.live(VERIFY).ret) == (0, 0, 0)


@everywhere
@pytest.mark.parametrize("mode", ["once", "new_episodes"])
def test_our_options_override_a_mode_in_addopts(project, monkeypatch, layout, mode):
    before = record(project, LAYOUTS[layout])
    monkeypatch.setenv("PYTEST_ADDOPTS", f"--record-mode={mode}")
    project.service.respond = serving(unread=[A])
    project.live("--urlcontext-try=gemini-4-neon").assert_outcomes(passed=1, failed=1)
    night = project.live(VERIFY)
    project.replay(*command_after(night, "To replay what failed")).assert_outcomes(failed=1)
    assert project.snapshot() == before

    project.write(LAYOUTS[layout].replace("summarise(B)", "summarise(C)"))
    project.service.seen.clear()
    project.live(UPDATE).assert_outcomes(passed=2)
    assert [urls_in(seen) for seen in project.service.seen] == [[C]]
    monkeypatch.delenv("PYTEST_ADDOPTS")
    project.replay().assert_outcomes(passed=2)


@everywhere
def test_an_update_records_a_failing_test_again(project, layout):
    project.write(LAYOUTS[layout])
    project.service.respond = serving(unread=[A])
    project.record().assert_outcomes(passed=1, failed=1)
    project.service.respond = like_the_service
    project.service.seen.clear()
    project.live(UPDATE).assert_outcomes(passed=2)
    assert B not in [url for seen in project.service.seen for url in urls_in(seen)]
    project.replay().assert_outcomes(passed=2)


def test_where_the_suites_own_recorder_holds_the_file_it_says_that_it_cannot(project):
    record(
        project,
        "import app, vcr as own\n@urlcontext\ndef test_it():\n with own.use_cassette('own.yaml'): app.summarise(A)",
    )
    for option in (UPDATE, VERIFY):
        project.live(option).stdout.fnmatch_lines(["vcr.use_cassette holds the file, so we cannot *"])


def test_accepting_a_saved_page_sets_or_clears_its_mark(project, check, cli):
    check(A, B + "/broken", "--save=pages")
    project.service.respond = serving(unread=[A])
    night = project.live("pages", VERIFY)
    assert (cli("accept")[0], cli(*command_after(night, "If the failure is"))[0]) == (0, 0)
    assert f"\n{A}  # known\n{B}/broken\n" in (project.path / "pages/pages.txt").read_text()
    project.replay("pages").assert_outcomes(passed=1, xfailed=1)


@pytest.mark.parametrize("option", [VERIFY, "--record-mode=rewrite"])
def test_tests_on_a_broken_shared_fixture_are_accepted_only_as_a_failure(project, cli, option):
    source = """
        import app
        @pytest.fixture(scope="module")
        def page(): return app.summarise(A)
        @expect_status("SUCCESS")
        def test_a(page): pass
        @max_tool_tokens(5000)
        def test_b(page): pass
    """
    record(project, source)
    project.service.respond = serving(unread=[A])
    night = project.live(option)
    assert "If the change is intended" not in night.stdout.str()
    assert cli(*command_after(night, "If the failure is to be expected"))[0] == 0
    project.replay().assert_outcomes(passed=1, failed=1)
