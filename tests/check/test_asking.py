"""Requests at once, batches, and runs that are cut short."""

import os
import pty
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import pytest

from pytest_urlcontext.check.asking import asking
from pytest_urlcontext.check.pages import Page, Rules
from pytest_urlcontext.check.targets import distinct_targets
from pytest_urlcontext.errors import InputError
from tests.support.project import KEY
from tests.support.replies import A, gemini, like_the_service, quota, urls_in
from tests.support.service import Reply
from tests.support.site import asked

PAGES = [f"{A}/{n}" for n in range(12)]
# A suite that is run as a shell's background job would hand on a Ctrl-C that is ignored.
_AS_IN_A_TERMINAL = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
COMMAND = [sys.executable, "-c", f"{_AS_IN_A_TERMINAL}; from pytest_urlcontext.cli import main; exit(main())", "check"]


@pytest.mark.parametrize(("options", "jobs"), [([], 4), (["--jobs=6"], 6), (["--jobs=1"], 1)])
def test_so_many_requests_are_under_way_at_once_and_each_page_gets_its_own_result(project, check, options, jobs):
    together, under_way, most = threading.Barrier(jobs, timeout=20), [], []

    def respond(seen):
        under_way.append(seen)
        together.wait()
        most.append(len(under_way))
        together.wait()
        under_way.remove(seen)
        return gemini(*urls_in(seen), tokens=1000 + PAGES.index(urls_in(seen)[0]))

    project.service.respond = respond
    code, output = check(*PAGES, *options)
    assert (code, max(most)) == (0, jobs)
    assert all(f"{1000 + place:,}        {url}\n" in output for place, url in enumerate(PAGES))


def test_a_stated_wait_holds_for_every_job(project, check):
    project.service.queue = [quota("Minute", delay="0s")]
    project.service.respond = lambda seen: Reply(like_the_service(seen), delay=0.3)
    assert check(*PAGES[:6], "--jobs=2")[0] == 0
    first, _, *later = project.service.seen
    assert min(seen.at for seen in later) - first.at >= 1


def test_rpm_holds_for_every_job(project, check):
    check(*PAGES[:5], "--rpm=600")
    assert project.service.seen[-1].at - project.service.seen[0].at >= 0.3


def test_a_stop_holds_for_every_job(project, check):
    project.service.always(quota("Day"))
    code, output = check(*PAGES)
    assert (code, len(project.service.seen) <= 4, "12 inconclusive" in output) == (3, True, True)


def test_a_time_out_is_an_outage(project, check, waits):
    project.service.always(Reply(gemini(A), delay=1))
    assert (check(A, "--timeout=0.05")[0], project.service.seen[0].headers["X-Server-Timeout"]) == (3, "10")


def test_the_time_out_holds_for_a_response_that_trickles(project, check, waits):
    project.service.always(Reply(gemini(A), trickle=0.02))
    code, output = check(A, "--timeout=0.3")
    assert (code, "it was still coming after 0.3 s" in output) == (3, True)


def test_a_batch_counts_only_what_it_shows_to_be_read_and_the_rest_is_asked_alone(project, check):
    def respond(seen):
        urls = urls_in(seen)
        if len(urls) == 1:
            return gemini((urls[0], "ERROR" if urls[0] == PAGES[1] else "SUCCESS"))
        return gemini((urls[0], "ERROR"), (urls[1], "ERROR"), (None, "SUCCESS"), *urls[3:], tokens=9000)

    project.service.respond = respond
    code, output = check(*PAGES, "--batch=12", "--report=r.json", "--tries=1")
    assert (code, "11 of 12 URLs read" in output, asked(project)) == (1, True, sorted(PAGES + PAGES[:3]))
    assert project.json("r.json")["by_model"][0]["tool_tokens"] == 12_000


@pytest.mark.parametrize(("stop", "code"), [(signal.SIGINT, 1), (signal.SIGKILL, -9)])
def test_being_stopped_with_requests_under_way_loses_no_saved_page(project, check, stop, code):
    check(A, "--save=pages")
    stuck, released = threading.Semaphore(0), threading.Event()

    def respond(seen):
        if PAGES.index(urls_in(seen)[0]) >= 5:
            stuck.release()
            released.wait(60)
        return gemini((urls_in(seen)[0], "ERROR" if urls_in(seen) == [PAGES[4]] else "SUCCESS"))

    project.service.respond = respond
    with subprocess.Popen([*COMMAND, *PAGES, "--save=pages"], env=os.environ | {"GEMINI_API_KEY": KEY}) as process:
        assert all(stuck.acquire(timeout=60) for _ in range(4))
        time.sleep(0.2)
        process.send_signal(stop)
        assert process.wait(20) == code
    released.set()
    project.replay("pages").assert_outcomes(passed=5, xfailed=1, skipped=7)
    asked(project)
    assert (check("--save=pages")[0], asked(project)) == (1, sorted(PAGES[5:]))
    project.replay("pages").assert_outcomes(passed=12, xfailed=1)


def test_a_terminal_gets_a_bar_with_the_time_left(project, check, monkeypatch):
    project.service.respond = lambda seen: Reply(like_the_service(seen), delay=0.15)
    reading, writing = pty.openpty()
    with open(writing, "w") as terminal, monkeypatch.context() as patch:
        patch.setattr("pytest_urlcontext.cli.progress.sys", type("System", (), {"stderr": terminal}))
        check(*PAGES[:3], "--jobs=1")
        shown = os.read(reading, 10_000).decode()
    os.close(reading)
    assert ("asking 2/3 |" in shown, "00:00 left" in shown, "[2/3]" in shown) == (True, True, False)


def test_ctrl_c_leaves_no_thread_that_announces_a_retry(project, monkeypatch, waits):
    monkeypatch.setenv("GEMINI_API_KEY", KEY)
    under_way, stopped, said = threading.Event(), threading.Event(), []

    def drop_the_connection(seen):
        under_way.set()
        stopped.wait(20)
        return Reply(code=None)

    def ask():
        with suppress(InputError, OSError):
            asker.ask(Page(distinct_targets({A: ""})[0], "a-model", 1, ()))

    project.service.respond = drop_the_connection
    with asking(None, 20, said.append, Rules(1, bool, lambda page, calls: None, None), 1) as asker:
        thread = threading.Thread(target=ask)
        thread.start()
        assert under_way.wait(20)
    stopped.set()
    thread.join(20)
    assert (said, len(project.service.seen)) == ([], 1)


def test_ctrl_c_at_the_question_ends_its_line(project, check, monkeypatch):
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr("sys.stdin.readline", lambda: signal.default_int_handler(signal.SIGINT, None))
    code, output = check(A, "--times=21")
    assert (code, output.endswith("Go ahead? [y/N] \n")) == (130, True)


@pytest.mark.parametrize(("option", "advised"), [("--jobs=1", True), ("--save=pages", False), ("--times=2", False)])
def test_a_batch_is_advised_only_where_it_is_allowed(check, option, advised):
    output = check(*(f"{A}/{n}" for n in range(21)), option, "--dry-run")[1]
    assert ("--sample N" in output, "--batch" in output) == (True, advised)
