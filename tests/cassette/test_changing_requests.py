"""Requests that differ from run to run."""

import datetime
import email.utils
import re
import uuid

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from pytest_urlcontext.cassette.contents import Exchange
from pytest_urlcontext.cassette.masking import Ignored
from pytest_urlcontext.cassette.matcher import Matcher
from pytest_urlcontext.cassette.misses import explain_miss
from pytest_urlcontext.providers.endpoint import endpoint_of
from pytest_urlcontext.providers.messages import Response
from pytest_urlcontext.providers.request import ModelRequest
from pytest_urlcontext.scrubbing.scrubber import Scrubber
from pytest_urlcontext.vcr_compat.filters import Filters
from tests.support.agents import APIS, turn
from tests.support.calls import asking, request
from tests.support.project import shows
from tests.support.replies import A, B, gemini
from tests.support.service import Reply

THEN = datetime.datetime(2025, 5, 3, 9, 5, tzinfo=datetime.UTC)
FORMS = [
    *("%Y%m%d", "%Y-%m-%d_%H-%M-%S", "%d/%b/%Y:%H:%M:%S", "%B %d at %I%p", r"x\n%Y-%m-%d"),
    *(datetime.datetime.isoformat, str, email.utils.format_datetime, datetime.datetime.ctime),
    *(
        "%Y-%m-%d",
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y%m%dT%H%M%SZ",
        "%A, %B %d, %Y",
        "%d %b %Y",
        "%a %d %B %Y, %H:%M",
        "%Y-%m-%d (%A)",
    ),
    *(
        "%B %-d, %Y at %I:%M %p %Z",
        "%a %b %e %H:%M:%S %Z %Y",
        "the %-dth of %B",
        "%B %Y",
        "%H:%M:%S",
        "%A %Y-%m-%d %H:%M %z",
    ),
]


def matcher(*stored, patterns=(), response=b"", folder=None):
    exchanges = [Exchange(each, Response(200, "", {}, response), endpoint_of(each)) for each in stored]
    return Matcher(exchanges, Scrubber(), Filters({}), Ignored(tuple(map(re.compile, patterns)), folder))


def place_of(new, found):
    match = found.take(ModelRequest(new, endpoint_of(new)), repeat=False, strict=False)
    return match and match.position


def matches(old, new, **options):
    old, new = (asking([A], prompt=each) if isinstance(each, str) else each for each in (old, new))
    return place_of(new, matcher(old, **options)) is not None


def spelt(form, moment):
    return f"It is {moment.strftime(form) if isinstance(form, str) else form(moment)}. Read"


@pytest.mark.parametrize("form", FORMS)
def test_a_date_counts_unless_it_is_the_clock(form):
    now = datetime.datetime.now(datetime.UTC)
    assert matches(spelt(form, THEN), spelt(form, now))
    assert not matches(spelt(form, THEN), spelt(form, now - datetime.timedelta(days=70, hours=3)))


def test_a_date_of_another_form_is_a_change():
    now = datetime.datetime.now(datetime.UTC)
    assert not matches(spelt("%Y-%m-%d", THEN), spelt("%B %d, %Y", now))
    assert not matches(f"Since 2020-01-05, {spelt(str, THEN)}", f"Since 2020-01-06, {spelt(str, now)}")


def test_ids_and_temporary_folders():
    assert matches(f"{uuid.uuid4()} job_{uuid.uuid4().hex}", f"{uuid.uuid4()} job_{uuid.uuid4().hex}")
    old, new = "/tmp/pytest-of-ann/pytest-3/data0/", r"/var/T/pytest-of-ci/pytest-17/popen-gw1/data2/"
    assert (matches(f"In {old}a.txt", f"In {new}a.txt"), matches(f"In {old}a.txt", f"In {new}b.txt")) == (True, False)
    assert matches("In /base/one/test_it0/a.txt", "In /other/test_it3/a.txt", folder="test_it")


@pytest.mark.parametrize("api", [api for api in APIS if api != "stored interactions"])
def test_ids_that_the_client_made_up_pair_by_first_use(api):
    old, new = (turn(api, A, [], [], [], name=name)[-1][1] for name in ("old", "new"))
    assert matches(old, new)
    assert not matches(old, new, response=b'{"id": "old0"}')
    head, _, tail = new.body.rpartition(b"new1")
    assert not matches(old, type(new)(new.method, new.url, {}, head + b"new0" + tail))


def test_an_exact_match_wins():
    first, second = (asking([A], prompt=str(uuid.uuid4())) for _ in "12")
    assert place_of(second, matcher(first, second)) == 1


VOLATILE = st.sampled_from(
    [str(uuid.UUID(int=1)), str(uuid.UUID(int=2)), "2020-01-01", str(datetime.date.today()), "7", "8"]
)


@seed(5)
@settings(max_examples=300, deadline=None, database=None)
@given(
    st.sampled_from(["gemini", "interactions", "claude"]),
    st.sampled_from(["url", "tools", "model"]),
    st.lists(VOLATILE, min_size=2, max_size=2, unique=True),
    st.lists(st.sampled_from([".*", r"\d+", r"\S+", "https://.*", '"model": .*', r"[\w-]+"]), max_size=2),
)
def test_no_change_to_a_requested_url_the_tools_or_the_model_is_matched_away(api, what, values, patterns):
    def asked(value):
        plain = asking([f"{A}/{value}" if what == "url" else A], api)
        body, url = plain.json, plain.url
        if what == "tools":
            body["tools"].append({"description": f"As of {value}"})
        if what == "model":
            body, url = body | ({"model": f"m-{value}"} if "model" in body else {}), url.replace("/m:", f"/m-{value}:")
        return request(body, url, host="")

    old, new = map(asked, values)
    assert (matches(old, old, patterns=patterns), matches(old, new, patterns=patterns)) == (True, False)


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        (asking([A], prompt="For build 17, read"), asking([A], prompt="For build 942, read"), 'r"build \\d+"'),
        (asking([A], prompt="Trace: req_a81x."), asking([A], prompt="Trace: req_77zk."), 'r"Trace: req_\\w+"'),
        (asking([A], generationConfig={"seed": 1}), asking([A], generationConfig={"seed": 22}), "r'\"seed\": \\d+'"),
        (asking([A], prompt="Read"), asking([A], prompt="Translate"), None),
        (asking([f"{A}/1"]), asking([f"{A}/2"]), None),
    ],
)
def test_a_miss_offers_the_pattern_that_covers_it(old, new, advice):
    last = explain_miss(matcher(old), ModelRequest(new, endpoint_of(new)))[-1]
    assert last.endswith(f"@urlcontext(ignore=[{advice}])") if advice else "ignore" not in last


def test_ignore_by_marker_and_ini_in_replay_verify_and_diff(project, cli, monkeypatch):
    project.ini("urlcontext_ignore =", "  host-\\w+")
    project.write("""
        import os, re
        @urlcontext(ignore=[re.compile(r"build \\d+")])
        def test_it(url_context):
            for topic in sorted("xy", reverse=os.environ["N"] == "2"):
                url_context.ask(f"{topic} of build {os.environ['N']} on host-{os.environ['N']}: {A}")
    """)
    project.service.respond = lambda seen: gemini(A, tokens=9000 if b"x of" in seen.body else 1000)
    monkeypatch.setenv("N", "1")
    project.record()
    project.cassette().with_name("old.txt").write_bytes(project.cassette().read_bytes())
    monkeypatch.setenv("N", "2")
    project.replay().assert_outcomes(passed=1, warnings=0)
    project.live("--urlcontext-verify").assert_outcomes(passed=1)
    project.record(mode="rewrite")
    assert cli("diff", project.cassette().with_name("old.txt"), project.cassette()) == (
        0,
        "1 test compared: no changes\n",
    )


def test_a_bad_pattern_is_an_error_before_any_test(project):
    project.write("@urlcontext(ignore=['(']) \ndef test_it(): pass")
    project.run().stdout.fnmatch_lines(["*'(' is not a regular expression: *", "*1 error during collection*"])
    project.run("-o", "urlcontext_ignore=[").stderr.fnmatch_lines(
        ["*urlcontext_ignore: '[[]' is not a regular expression*"]
    )


def test_geminis_files_behind_a_gateway(project):
    upload = {
        "X-Goog-Upload-URL": f"{project.service.url}/resumable/session?id=u",
        "X-Goog-Upload-Status": "active",
    }
    project.service.queue = [
        Reply(headers=upload),
        Reply({"file": {"name": "files/abc"}}, headers={"X-Goog-Upload-Status": "final"}),
        Reply(code=302, headers={"Location": "/storage/abc?X-Goog-Signature=0123456789abcdef"}),
        Reply(b'{"as":   "it was"}'),
    ]
    project.write("""
        import io
        def test_it(url_context):
            files = url_context.client.files
            assert files.upload(file=io.BytesIO(b"\\xff\\0"), config={"mime_type": "image/png"}).name == "files/abc"
            assert files.download(file="files/abc") == b'{"as":   "it was"}'
    """)
    project.both(passed=1, warnings=0)
    assert "0123456789abcdef" not in project.cassette().read_text()


def test_claudes_multipart_upload(project):
    pytest.importorskip("anthropic")
    project.service.always({"id": "file_1"})
    source = "import anthropic\n@urlcontext\ndef test_it(): assert anthropic.Anthropic().beta.files.upload(file=('a', {!r})).id"
    project.write(source.format(b"\xff\r\n"))
    project.both(passed=1)
    project.write(source.format(b"another file"))
    project.replay().assert_outcomes(failed=1)


def test_repeats_share_a_cassette(project):
    project.write(f"@pytest.mark.parametrize('n', ['1-2'])\ndef test_it(url_context, n): url_context.fetch('{B}')")
    project.record()
    shows(project.replay("--count=3"), "calls: 3 replayed, 0 recorded, 0 inconclusive; tool tokens: 3,000")
    project.record("--count=2", "--urlcontext-model=x", "--urlcontext-model=y").assert_outcomes(passed=4)
    assert (len(project.cassettes()), len(project.service.seen)) == (3, 3)


def test_a_model_that_cannot_reach_a_test_is_said(project):
    project.write("def test_it(request): request.getfixturevalue('url_context').fetch(A)")
    result = project.record("--urlcontext-model=x", "--urlcontext-model=y")
    result.stdout.fnmatch_lines(["ran only with x, and not y, *", "  test_it.py::test_it"])


@pytest.mark.parametrize("option", ["--record-mode=once", "--urlcontext-update"])
def test_max_age(project, option):
    project.write("def test_it(url_context): url_context.fetch(A)")
    project.record()
    today = datetime.datetime.now(datetime.UTC).date()
    project.cassette().write_text(
        project.cassette().read_text().replace(str(today), str(today - datetime.timedelta(31)))
    )
    project.replay("--urlcontext-max-age=31").assert_outcomes(passed=1)
    project.replay("--urlcontext-max-age=30").stdout.fnmatch_lines(
        [
            "The cassette * is 31 days old, and --urlcontext-max-age is 30. Record it again with:",
            "  pytest * --urlcontext-update *",
        ]
    )
    project.live(option, "--urlcontext-max-age=30").assert_outcomes(passed=1)
    project.replay("--urlcontext-max-age=0").assert_outcomes(passed=1)


def test_a_cassette_that_tests_share_can_be_brought_up_to_date(project):
    project.write(
        "@pytest.mark.default_cassette('both')\n@pytest.mark.parametrize('n', 'ab')\ndef test_it(url_context, n): url_context.fetch(A + n)"
    )
    project.record(mode="new_episodes")
    project.cassette().write_text(re.sub(r"date: .*", "date: 2020-01-01", project.cassette().read_text()))
    project.record("--urlcontext-max-age=5").assert_outcomes(passed=2)
    project.replay("--urlcontext-max-age=5").assert_outcomes(passed=2)
