import json
import re
import subprocess
import sys
import time

import pytest

from tests.support.project import KEY
from tests.support.replies import BAD_KEY, OVERLOADED, TOO_MANY, A, B, error, gemini, like_the_service, quota, urls_in

BROKEN = "https://example.com/broken"


def test_the_table_puts_unread_pages_first_and_models_side_by_side(project, check):
    project.service.respond = lambda seen: (
        gemini((B, "PAYWALL"), tokens=120) if "/new:" in seen.path and B in urls_in(seen) else like_the_service(seen)
    )
    code, output = check(A, B, BROKEN, A + "/", "--model=old", "--model=new", "--jobs=1", "--tries=1")
    assert (code, len(project.service.seen)) == (1, 6)
    assert output.split("\n")[1:11] == [
        "old      tool tokens  new      tool tokens  cause  URL",
        f"SUCCESS  1,000        PAYWALL  120          [1]    {B}",
        f"ERROR    150          ERROR    150          [2]    {BROKEN}",
        f"SUCCESS  1,000        SUCCESS  1,000               {A}",
        "",
        "[1] likely cause: the service says that it is behind a paywall",
        "[2] likely cause: the service gives no reason. Check whether robots.txt bars Google-Extended",
        "",
        "old: 2 of 3 URLs read, 1 not read",
        "new: 1 of 3 URLs read, 2 not read",
    ]
    assert "found 3 URLs, and dropped 1 duplicate\n[1/6] old: SUCCESS" in output
    assert project.cassettes() == []


@pytest.mark.parametrize(
    ("replies", "code", "requests"),
    [
        ([], 0, 2),
        ([OVERLOADED], 0, 3),
        ([TOO_MANY], 1, 2),
        ([BAD_KEY], 3, 1),
        ([gemini((A, "ERROR")), quota("Day")], 3, 2),
        ([*[gemini((A, "ERROR"))] * 4, quota("Day")], 1, 5),
        ([error(404, "NOT_FOUND")], 2, 1),
    ],
)
def test_exit_codes(project, check, waits, replies, code, requests):
    project.service.queue = list(replies)
    assert (check(A, B, "--jobs=1")[0], len(project.service.seen)) == (code, requests)


def test_it_spends_no_quota_without_a_key_or_a_yes(project, check, monkeypatch):
    assert "set GEMINI_API_KEY" in check(A, key="")[1]
    code, output = check(A, B, "--times=11")
    assert (code, "this makes 22 requests, charged to your quota; add --yes to go ahead" in output) == (2, True)
    monkeypatch.setattr("sys.stdin.isatty", lambda: True)
    monkeypatch.setattr("sys.stdin.readline", lambda: "n\n")
    assert (check(A, B, "--times=11")[0], project.service.seen) == (2, [])
    monkeypatch.setattr("sys.stdin.readline", lambda: "y\n")
    assert (check(A, B, "--times=11")[0], len(project.service.seen)) == (0, 22)


def test_a_run_that_is_cut_short_resumes_between_samples_and_repeats_no_request(project, check):
    arguments = (A, B, "--times=3", "--save=spec", "--json", "--jobs=1")
    project.service.queue = [gemini(A), gemini((A, "ERROR")), gemini(A), gemini(B), quota("Day")]
    code, output = check(*arguments)
    first, second = json.JSONDecoder().raw_decode(output)[0]["results"]
    assert (code, first["statuses"], second["outcome"]) == (1, ["SUCCESS", "ERROR", "SUCCESS"], "inconclusive")
    assert project.replay("spec").ret == 0
    assert (check(*arguments)[0], len(project.service.seen)) == (1, 7)
    project.replay("spec", "-W", "error::pytest.PytestWarning").assert_outcomes(passed=1, xfailed=1)
    assert (check(*arguments, key="")[0], len(project.service.seen)) == (1, 7)


def test_ctrl_c_shows_and_keeps_what_there_is(project, check, monkeypatch):
    def interrupt(seconds):
        if seconds:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("time.sleep", interrupt)
        code, output = check(A, B, "--rpm=1", "--jobs=1", "--save=spec", "--report=r.json")
    assert (code, "gemini-3.8-flash: 1 of 2 URLs read, 1 inconclusive" in output) == (3, True)
    assert project.json("r.json")["outcomes"] == {"inconclusive": 1, "passed": 1}
    assert (check(A, B, "--save=spec")[0], len(project.service.seen)) == (0, 2)


AWKWARD = [
    *(
        A,
        A + "?",
        A.replace("https", "http"),
        BROKEN,
        "example.com/no-scheme",
        f"{A}/{'long-' * 40}",
        f"{A}/caf\u00e9/\u202e",
    ),
    *(
        A + """/"'\\{x}");expect_cited(#""",
        "https://user:a/hunter2hunter2@example.com/private?pwd=(\u00e4$abcdefgh12345678",
    ),
]


@pytest.mark.parametrize("models", [["m"], ["m", "models/Other-1"]])
def test_the_spec_is_clean_code_that_replays_whatever_its_urls_hold(project, check, models):
    def respond(seen):
        url = seen.json["contents"][0]["parts"][0]["text"].split("\n")[1]
        if "Other" in seen.path and url in (A, BROKEN):
            return TOO_MANY if url == A else gemini((url, "ERROR"), f"{B}/{'canonical-' * 9}")
        return gemini((url, "ERROR" if url == BROKEN else "SUCCESS"))

    project.service.respond = respond
    _, output = check(*AWKWARD, *(f"--model={model}" for model in models), "--save=spec", "--report=r.html")
    project.replay("spec", "-W", "error::pytest.PytestWarning").assert_outcomes(
        passed=7 if len(models) == 1 else 13, xfailed=1 if len(models) == 1 else 3
    )
    written = output + "".join(
        path.read_text("utf-8") for path in project.path.rglob("*.*") if path.is_file() and ".pytest" not in str(path)
    )
    assert [secret for secret in (KEY, "hunter2", "abcdefgh1") if secret in written] == []
    pytest.importorskip("ruff")
    for command in (
        ["check", "--extend-select=I,PT"],
        ["format", "--check"],
        ["format", "--check", "--line-length=120"],
    ):
        assert subprocess.run([sys.executable, "-m", "ruff", *command, "--isolated", "spec"]).returncode == 0


def test_fifty_thousand_urls_are_counted_quickly(project, check):
    def seconds_for(count):
        (project.path / "big.txt").write_text("".join(f"https://example.com/{count}/{n}?v={n}\n" for n in range(count)))
        start = time.process_time()
        code, output = check("--from=big.txt", "--save=spec")
        assert (code, f"found {count:,} URLs" in output, f"{count:,} requests" in output) == (2, True, True)
        return time.process_time() - start

    seconds_for(100)  # so that no timed run has to import anything
    seconds = seconds_for(50_000)
    assert seconds < 6  # about three on a slow machine
    assert seconds / seconds_for(5000) < 30  # linear time gives 10, and quadratic time 100


def test_two_saved_specs_run_together(project, check):
    assert [check(A, "--save", folder)[0] for folder in ("docs", "blog")] == [0, 0]
    project.replay().assert_outcomes(passed=2)


def test_an_unknown_model_is_no_result_for_a_page(project, check):
    project.service.always(error(404, "NOT_FOUND"))
    code, output = check(A, "--save=spec")
    assert (code, "--model names another" in output, "resume" in output, "tool tokens" in output) == (
        2,
        True,
        False,
        False,
    )


def test_the_question_gives_the_requests_and_their_least_time(check):
    output = check(*(f"{A}/{n}" for n in range(300)), "--rpm=5")[1]
    assert "this makes 300 requests" in output
    assert "That takes at least 65 minutes, or 15 days at a free tier's 20 a day" in output


def test_a_long_list_shows_what_needs_attention_and_counts_the_rest(check):
    output = check(*(f"{A}/{n}" for n in range(30)), BROKEN, "--yes", "--tries=1")[1].partition("found")[0]
    assert (output.count(f"{A}/"), output.count(BROKEN), "not shown: 30 URLs read" in output) == (0, 1, True)


@pytest.mark.parametrize(
    "reply",
    [
        gemini(),
        gemini(finish="MAX_TOKENS"),
        gemini((A, "ERROR"), B),
        gemini((A, "ERROR")),
        quota("Minute", delay="999s"),
    ],
)
def test_every_hint_names_an_option_that_check_has(project, check, cli, capsys, reply):
    project.service.always(reply)
    output = check(A)[1]
    with pytest.raises(SystemExit):
        cli("check", "--help")
    assert set(re.findall(r"--[\w-]+", output)) <= set(re.findall(r"--[\w-]+", capsys.readouterr().out))
    assert not re.search("expect_|max_output_tokens|read_as=", output)


def test_a_page_under_another_url_is_a_row_of_its_own_until_read_as_counts_it(project, check):
    project.service.always(gemini((A, "ERROR"), f"{B}/moved"))
    code, output = check(A)
    assert (code, "read elsewhere" in output, f"add --read-as {B}/moved" in output) == (1, True, True)
    assert "0 of 1 URL read, 1 read only under another URL" in output
    assert (check(A, "--read-as", f"{B}/*")[0], check(A, "--read-as", "*/login")[0]) == (0, 1)


def test_a_route_is_not_read_by_fetching_its_shell(project, check):
    project.service.always(gemini("https://example.com/"))
    code, output = check("https://example.com/#/install")
    assert (code, "never sends what follows #" in output, "--read-as" in output) == (1, True, False)


def test_two_urls_that_differ_only_in_a_variables_secret_are_one_page(project, check, monkeypatch):
    secrets = {"ONE_SECRET": "made-up-0123456789-one", "OTHER_SECRET": "made-up-0123456789-two"}
    for name, value in secrets.items():
        monkeypatch.setenv(name, value)
    code, output = check(*(f"{A}?code={value}" for value in secrets.values()))
    assert (code, "dropped 1 duplicate" in output, "made-up" in output) == (0, True, False)


@pytest.mark.parametrize(
    "options",
    [
        "--batch=2 --save=x",
        "--batch=2 --times=2",
        "--refresh",
        "--prune",
        "--prune --save=x --sample=1",
        "--prune --save=x --exclude=*/b",
        "--include=*/nothing",
    ],
)
def test_options_that_cannot_go_together_spend_and_write_nothing(project, check, options):
    assert (check(A, *options.split())[0], project.service.seen, (project.path / "x").exists()) == (2, [], False)
