"""The short cuts for large bodies change no byte, and the parsers keep to linear time and our own errors."""

import base64
import hashlib
import json
import random
import time
import timeit
from urllib.parse import quote

import pytest
import yaml
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from pytest_urlcontext.cassette import safe_yaml
from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.cassette.loading import parse_cassette
from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.evidence.urls import extract_bare_urls, extract_urls
from pytest_urlcontext.providers.json_values import Abridgement, json_text
from pytest_urlcontext.providers.request import digest_of
from tests.support.project import KEY

BULKY_FIELDS = base64.urlsafe_b64encode(random.Random(0).randbytes(30_000)).decode()
texts = st.lists(
    st.sampled_from([BULKY_FIELDS, BULKY_FIELDS[:17_000], BULKY_FIELDS[:190], *"\n\"'\\ :#\x00\x7f\xe9", "\r\n"]),
    max_size=6,
).map("".join)


def test_only_base64_is_abridged():
    assert len(Abridgement().shortened(f'a\n"data": "{BULKY_FIELDS}",\n{BULKY_FIELDS}')) < 1200
    assert Abridgement().shortened(prose := f"{BULKY_FIELDS} {BULKY_FIELDS}") == prose


@seed(0)
@settings(max_examples=150, deadline=None, database=None)
@given(st.lists(texts, max_size=3), st.sampled_from([None, "|", '"', "'"]))
def test_abridging_changes_nothing_that_is_read_or_written(value, style):
    assert json_text(value, indent=2) == json.dumps(value, indent=2)
    assert digest_of(value) == hashlib.sha256(json.dumps(value).encode()).hexdigest()[:24]
    assert safe_yaml.load(yaml.dump(value, Dumper=yaml.CSafeDumper, default_style=style, width=2**20)) == value


def test_an_inline_file_replays_only_if_it_is_the_same_and_hides_no_key(project, monkeypatch):
    project.write(f"""
        import os, random
        from google.genai import types
        @expect_status("SUCCESS")
        def test_it(url_context):
            data = bytearray(random.Random(0).randbytes(200_000))
            data[100_000] ^= int(os.environ.get("FLIP", 0))
            parts = [types.Part.from_bytes(data=bytes(data), mime_type="application/pdf"), A, "x" * 20_000 + "={KEY}="]
            url_context.client.models.generate_content(model="m", contents=parts, config={{"tools": [{{"url_context": {{}}}}]}})
    """)
    project.both(passed=1)
    (stored,) = yaml.load(project.cassette().read_text(), yaml.CSafeLoader)["interactions"]
    assert json.loads(stored["request"]["body"]) == json.loads(
        project.service.seen[0].body.decode().replace(KEY, "REDACTED")
    )
    monkeypatch.setenv("FLIP", "1")
    project.replay().assert_outcomes(failed=1)


def test_true_is_not_matched_by_1(project, monkeypatch):
    project.write("""
        import httpx, json, os
        @urlcontext()
        def test_it():
            body = {"contents": [], "flag": json.loads(os.environ.get("FLAG", "true"))}
            httpx.post(os.environ["GOOGLE_GEMINI_BASE_URL"] + "/v1/models/m:generateContent", json=body)
    """)
    project.both(passed=1)
    monkeypatch.setenv("FLAG", "1")
    assert "This request is not in" in project.replay().stdout.str()


@pytest.mark.parametrize("piece", ["(https://a.example", "http://[::", "]x(https://a.", "#f)www.b.example"])
def test_many_urls_in_one_run_take_linear_time(piece):
    start = time.process_time()
    assert extract_urls("https://b.example/ " + piece * 20_000) + extract_bare_urls(piece * 20_000)
    assert time.process_time() - start < 2  # in quadratic time, this is minutes


def test_padded_base64_is_not_searched_for_urls():
    def seconds(text):
        return min(timeit.repeat(lambda: redact_urls(text), number=1, repeat=5, timer=time.process_time))

    data = BULKY_FIELDS * 200
    assert seconds(data + "==") < 3 * seconds(data) + 0.003


def test_a_secret_deep_in_nested_urls_goes():
    url = "https://a.example/?token=hunter2"
    for _ in range(400):
        for sign in "%:/?=":  # as `quote` does, which takes seconds over a URL this long
            url = url.replace(sign, quote(sign, safe=""))
        url = "https://a.example/?next=" + url
    assert "hunter2" not in (redacted := redact_urls(url))
    assert redact_urls(redacted) == redacted


@pytest.mark.parametrize("url", ["https://host&token=a/b&c@d", "?b=;key=%3Ftoken%3D9"])
def test_redaction_is_idempotent(url):
    once = redact_urls(url)
    assert redact_urls(once) == once


@pytest.mark.parametrize(
    "text",
    [
        "interactions: !!int ''",
        "interactions: !!float ''",
        "interactions: !!int " + "1:" * 100 + "1",
        "interactions: [{request: {body: {!!binary YQ==: 1}}}]",
        "version = 1\ninteractions = " + "[" * 2000,
    ],
    ids=range(5),
)
def test_only_our_own_error_comes_out_of_a_cassette(text):
    with pytest.raises(CassetteError, match=r"^c\.yaml "):
        parse_cassette(text, "c.yaml")
