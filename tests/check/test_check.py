import json
import subprocess
import sys
import time

import pytest

from tests.support.project import KEY
from tests.support.replies import BAD_KEY, OVERLOADED, TOO_MANY, A, B, error, gemini, like_the_service, quota, urls_in

BROKEN = "https://example.com/broken"


@pytest.fixture
def check(project, cli, monkeypatch):
    def run(*args, key=KEY):
        with monkeypatch.context() as patch:
            patch.setenv("GEMINI_API_KEY", key)
            return cli("check", *args)

    return run


def test_the_table_puts_unread_pages_first_and_models_side_by_side(project, check):
    project.service.respond = lambda seen: (
        gemini((B, "PAYWALL"), tokens=120) if "/new:" in seen.path and B in urls_in(seen) else like_the_service(seen)
    )
    code, output = check(A, B, BROKEN, A + "/", "--model=old", "--model=new")
    assert (code, len(project.service.seen)) == (1, 6)
    assert output.split("\n")[1:10] == [
        "old      tool tokens  new      tool tokens  cause  URL",
        f"SUCCESS  1,000        PAYWALL  120                 {B}",
        f"ERROR    150          ERROR    150          [1]    {BROKEN}",
        f"SUCCESS  1,000        SUCCESS  1,000               {A}",
        "",
        "[1] likely cause: the service gives no reason. One that users report is a robots.txt that bars Google-Extended",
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
        ([gemini((A, "ERROR")), quota("Day")], 1, 2),
        ([error(404, "NOT_FOUND")], 2, 1),
    ],
)
def test_exit_codes(project, check, waits, replies, code, requests):
    project.service.queue = list(replies)
    assert (check(A, B)[0], len(project.service.seen)) == (code, requests)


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
    arguments = (A, B, "--times=3", "--save=spec", "--json")
    project.service.queue = [gemini(A), gemini((A, "ERROR")), gemini(A), gemini(B), quota("Day")]
    code, output = check(*arguments)
    first, second = json.JSONDecoder().raw_decode(output)[0]["results"]
    assert (code, first["statuses"], second["outcome"]) == (1, ["SUCCESS", "ERROR", "SUCCESS"], "inconclusive")
    project.replay("spec").assert_outcomes(passed=1)
    assert (check(*arguments)[0], len(project.service.seen)) == (1, 7)
    assert '@expect_status("SUCCESS", min_rate=0.66)' in (project.path / "spec/test_spec_urls.py").read_text()
    project.replay("spec", "-W", "error::pytest.PytestWarning").assert_outcomes(passed=2)
    assert (check(*arguments, key="")[0], len(project.service.seen)) == (1, 7)


def test_ctrl_c_shows_and_keeps_what_there_is(project, check, monkeypatch):
    def interrupt(seconds):
        if seconds:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("time.sleep", interrupt)
        code, output = check(A, B, "--rpm=1", "--save=spec", "--report=r.json")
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
    project.replay("spec", "-W", "error::pytest.PytestWarning").assert_outcomes(passed=8 * len(models))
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


def test_an_edited_spec_is_left_alone_before_anything_is_spent(project, check):
    check(A, "--save=spec")
    spec = project.path / "spec/test_spec_urls.py"
    spec.write_bytes(spec.read_bytes().replace(b"\n", b"\r\n"))
    assert check(A, B, "--save=spec")[0] == 0
    spec.write_text(edited := spec.read_text().replace("1_000", "1_100"))
    code, output = check(BROKEN, "--save=spec")
    assert (code, "has been edited" in output, spec.read_text(), len(project.service.seen)) == (2, True, edited, 2)


def test_fifty_thousand_urls_are_counted_quickly(project, check):
    (project.path / "big.txt").write_text("".join(f"https://example.com/page/{n}?v={n}\n" for n in range(50_000)))
    start = time.process_time()
    code, output = check("--from=big.txt", "--save=spec")
    assert (code, "found 50,000 URLs" in output, "50,000 requests" in output) == (2, True, True)
    assert time.process_time() - start < 6  # about a second on an idle machine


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
