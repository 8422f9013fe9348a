"""A page that the service read under another URL."""

import pytest

from pytest_urlcontext.markers.causes import likely_causes
from pytest_urlcontext.markers.retrieval import ExpectCited, ExpectStatus
from pytest_urlcontext.report.compare import compare_calls
from tests.support.calls import asking, call, calls, request
from tests.support.project import shows
from tests.support.replies import A, B, cites, claude, claude_blocks, error, gemini, interaction

FULL, LOGIN = "https://example.org/a/full-title", "https://example.org/login"
READ_AS = ExpectStatus("SUCCESS", read_as="https://example.org/*")


def handing_over(urls, *retrievals, requested=(A,)):
    whole = interaction(*retrievals)
    whole["steps"][0]["arguments"]["urls"] = urls
    return call(whole, *requested, api="interactions")


def redirected_on_claude():
    use, result = claude_blocks(A)
    result["content"]["url"] = FULL
    return call(claude(use, result), A, api="claude")


@pytest.mark.parametrize(
    "made",
    [
        call(gemini(FULL, (A, "ERROR")), A),
        call(gemini(FULL), A),
        handing_over([A], (A, "ERROR"), (FULL, "SUCCESS")),
        redirected_on_claude(),
    ],
)
def test_only_read_as_takes_the_other_pages_status(made):
    assert READ_AS.verdict([made]) is None
    assert ExpectStatus("SUCCESS", url=A, read_as=FULL).verdict([made]) is None
    assert ExpectStatus("SUCCESS").verdict([made]).startswith("SUCCESS for 1 of 2 URLs")
    assert likely_causes([made])[-1].count(f"{FULL} was read. If that is the same page, add read_as='{FULL}'")
    assert ExpectStatus("SUCCESS", read_as=LOGIN).verdict([made])


@pytest.mark.parametrize(
    "made",
    [
        [call(gemini(FULL, (A, "ERROR"), (B, "ERROR")), A, B)],
        [call(gemini(FULL, (A, "ERROR")), A, FULL)],
        [call(gemini((FULL, "PAYWALL"), (A, "ERROR")), A)],
        [call(gemini((A, "ERROR")), A), call(gemini(FULL))],
        [call(gemini(FULL, (A, "ERROR")), A, systemInstruction={"parts": [{"text": FULL}]})],
        [handing_over([A, FULL], (A, "ERROR"), (FULL, "SUCCESS"))],
        [handing_over([B], (B, "SUCCESS"), (FULL, "SUCCESS"), requested=(A, B))],
    ],
    ids=[
        "one for two",
        "asked for",
        "unread too",
        "another call",
        "mentioned",
        "the model's choice",
        "never handed over",
    ],
)
def test_what_cannot_stand_in(made):
    assert READ_AS.verdict(made).startswith("SUCCESS for")


def test_a_citation_of_the_other_url():
    made = [call(gemini(FULL, (A, "ERROR"), **cites(FULL)), A)]
    assert ExpectCited(A).verdict(made) == f"the answer cites {FULL}"
    assert ExpectCited(A, read_as=FULL).verdict(made) is None
    assert ExpectCited(B, read_as=FULL).verdict(made) == f"the answer cites {FULL}"


DIRECT, UNREAD = call(gemini(A), A), call(gemini((A, "ERROR")), A)
AS_FULL, AS_LOGIN = (call(gemini(url, (A, "ERROR")), A) for url in (FULL, LOGIN))


@pytest.mark.parametrize(
    ("old", "new", "kind", "detail"),
    [
        (DIRECT, AS_FULL, "regression", f"SUCCESS -> ERROR, read as {FULL}"),
        (AS_FULL, DIRECT, "change", f"ERROR, read as {FULL} -> SUCCESS"),
        (AS_FULL, UNREAD, "regression", f"ERROR, read as {FULL} -> ERROR"),
        (AS_FULL, AS_LOGIN, "regression", f"ERROR, read as {FULL} -> ERROR, read as {LOGIN}"),
        (UNREAD, AS_FULL, "change", f"ERROR -> ERROR, read as {FULL}"),
    ],
)
def test_a_comparison_shows_the_two_together(old, new, kind, detail):
    assert [(each.kind, each.url, each.detail) for each in compare_calls([old], [new], 0.1)] == [(kind, A, detail)]
    assert compare_calls([new], [new], 0.1) == []


def test_a_failure_and_the_reports_show_the_two_together(project):
    project.service.always(gemini(FULL, B, (A, "ERROR")))
    project.write("@expect_status('SUCCESS')\ndef test_it(url_context): url_context.fetch([A, B])")
    result = project.both("--urlcontext-report=r.md", "--urlcontext-report=r.html", failed=1)
    shows(
        result,
        f"  ERROR    {A}    same",
        f"  SUCCESS  (perhaps the one above)  {FULL}",
        f"  SUCCESS  {B}    same",
        indent="  ",
    )
    assert f"| `{A}` | `ERROR` | `{FULL}` |" in (project.path / "r.md").read_text()
    assert "(perhaps the one above)" in (project.path / "r.html").read_text()


def hints(reply, sent):
    return "\n".join(likely_causes(calls((reply, sent))))


def test_hints():
    assert "63 tool tokens are fewer than a failed fetch costs" in hints(gemini(A, tokens=63), asking([A]))
    assert hints(gemini(A, tokens=110), asking([A])) == ""
    assert "Google-Extended" in hints(gemini((A, "ERROR")), asking([A]))
    assert "Google-Extended" not in hints(claude(*claude_blocks(A, "ERROR")), asking([A], "claude"))
    for version, hint in (("v1", "aliases exist only on v1beta"), ("v1beta", "unknown or retired")):
        sent = request(asking([A]).json, f"/{version}/models/gemini-flash-latest:generateContent")
        assert hint in hints(error(404, "NOT_FOUND"), sent)


def test_one_page_does_not_go_to_whichever_url_is_asked_about():
    two_steps = interaction((A, "ERROR"), (FULL, "SUCCESS"))
    two_steps["steps"][0]["arguments"]["urls"] = [A]
    two_steps["steps"] += [
        step | {key: "2"} for step, key in zip(interaction((B, "ERROR"))["steps"], ("id", "call_id"), strict=False)
    ]
    for made in (call(two_steps, A, B, api="interactions"), call(gemini(FULL, (A, "ERROR"), (B, "ERROR")), A, B)):
        assert sorted(not ExpectStatus("SUCCESS", url=url, read_as=FULL).verdict([made]) for url in (A, B)) == [
            False,
            True,
        ]
    two_steps["steps"].pop()
    assert call(two_steps, A, api="interactions").gaps == (f"the model handed {B} to the tool, and no result came",)
