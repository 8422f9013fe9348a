"""One notion of a credential's name, in every place where a name can stand."""

import html
import json
from urllib.parse import quote, quote_plus

import pytest

from pytest_urlcontext.evidence.redaction import redact_urls
from pytest_urlcontext.providers.endpoint import endpoint_of
from pytest_urlcontext.providers.messages import Request, Response
from pytest_urlcontext.scrubbing.scrubber import Scrubber
from pytest_urlcontext.scrubbing.secrets import secret_variables

VALUE = "made-up-0123456789-value"
MODEL = "https://example.com/v1/models/m:generateContent"


def as_json(value):
    return json.dumps(value).encode()


def everywhere(name, monkeypatch):
    """Say, for each place, whether the value is left there."""
    body = as_json({"outer": {name: VALUE}})
    stored = {
        "a page's URL": Scrubber()
        .request(Request("POST", MODEL, {}, as_json([f"https://a.test/?{name}={VALUE}"])))
        .body,
        "a model's body": Scrubber().request(Request("POST", MODEL, {}, body)).body,
        "a request's body": Scrubber().other_request(Request("POST", "https://a.test", {}, body)).body,
        "a request's header": Scrubber().other_request(Request("GET", "https://a.test", {name: [VALUE]}, b"")).headers,
        "a response's body": Scrubber().other_response(Response(200, "", {}, body)).body,
        "a response's header": Scrubber().other_response(Response(200, "", {name: [VALUE]}, b"")).headers,
    }
    monkeypatch.setenv(name, VALUE)
    stored["the environment"] = Scrubber().secrets.scrub(f"It is {VALUE}.")
    return {place: VALUE in str(text) for place, text in stored.items()}


@pytest.mark.parametrize(
    "name",
    [
        *("token", "secret", "private_key", "auth_token", "secretKey", "api_token", "x-functions-key", "DB_PASSWORD"),
        *("subscriptionKey", "GEMINI_API_KEY_2", "SECRET_KEY_BASE", "jwt", "credentials", "x-auth", "signature"),
        *("x-vercel-protection-bypass", "_vercel_share", "rlkey"),
    ],
)
def test_a_credential_is_scrubbed_everywhere(monkeypatch, name):
    assert [place for place, is_left in everywhere(name, monkeypatch).items() if is_left] == []


@pytest.mark.parametrize(
    "name", ["nextPageToken", "page_token", "continuation_token", "thoughtSignature", "monkey", "x-portkey-provider"]
)
def test_what_is_no_credential_stays_everywhere(monkeypatch, name):
    assert all(everywhere(name, monkeypatch).values())


@pytest.mark.parametrize(
    "body",
    [
        {"type": "thinking", "thinking": "Hm.", "signature": VALUE},
        {"token": "Hello", "logprob": -1},
        {"key": "uploads/2026/the-report.pdf"},
        {"key": "a_long_name_of_an_entry"},
        {"max_token": 5, "has_password": True},
    ],
)
def test_fields_that_an_app_needs_at_replay_stay(body):
    assert json.loads(Scrubber().other_response(Response(200, "", {}, as_json(body))).body) == body
    assert Scrubber().request(Request("POST", MODEL, {}, as_json(body))).json == body


def test_a_credential_that_is_an_object_is_scrubbed_whole():
    body = as_json({"credentials": {"kind": "basic", "login": [VALUE], "port": 1}, "echo": f"It is {VALUE}"})
    assert Scrubber().request(Request("POST", MODEL, {}, body)).json == {
        "credentials": "REDACTED",
        "echo": "It is REDACTED",
    }
    response = json.loads(Scrubber().other_response(Response(200, "", {}, body)).body)
    assert response["credentials"] == {"kind": "REDACTED", "login": ["REDACTED"], "port": 1}


@pytest.mark.parametrize(
    ("value", "secret"),
    [
        ("fifteen-letters", None),
        ("/run/secrets/the-gemini-key", None),
        ("config/service-account.json", None),
        ("C:\\Users\\someone\\the-key", None),
        ("/K7MDENG/bPxRfiCYmadeUp01", "/K7MDENG/bPxRfiCYmadeUp01"),
        ("https://hooks.test/services/T00/madeUp01", "services/T00/madeUp01"),
        ("https://a-very-long-host.test/", None),
    ],
)
def test_a_variable_holds_a_secret_if_it_is_long_and_no_path(monkeypatch, value, secret):
    monkeypatch.setenv("MY_SECRET", value)
    assert secret_variables().get("MY_SECRET") == secret


def test_a_url_in_brackets_inside_another_is_redacted():
    assert (
        redact_urls("https://a.test/?u=(https://b.test/?token=abc)")
        == "https://a.test/?u=(https://b.test/?token=REDACTED)"
    )


def test_claudes_token_exchange_is_no_model_traffic():
    assert endpoint_of(Request("POST", "https://api.anthropic.com/v1/oauth/token", {}, b"{}")) is None


OTHER_BODIES = [
    ("application/x-www-form-urlencoded", "kind=plain&{name}={value}"),
    ("text/plain", "{name}={value}&kind=plain"),
    ("multipart/form-data; boundary=b", '--b\r\nContent-Disposition: form-data; name="{name}"\r\n\r\n{value}\r\n--b--\r\n'),
    ("application/x-ndjson", '{{"kind":"café"}}\n{{"{name}": "{value}"}}\n'),
    ("text/xml", '<r><empty/><s:{name} type="text">{value}</s:{name}><kind>café</kind></r>'),
]  # fmt: skip


@pytest.mark.parametrize(("content_type", "form"), OTHER_BODIES)
@pytest.mark.parametrize(("name", "stored"), [("SessionToken", "REDACTED"), ("NextToken", VALUE), ("colour", VALUE)])
def test_a_field_of_any_kind_of_body_goes_by_its_name(content_type, form, name, stored):
    headers, body = {"Content-Type": [content_type]}, form.format(name=name, value=VALUE).encode()
    request = Scrubber().other_request(Request("POST", "https://a.test", headers, body))
    response = Scrubber().other_response(Response(200, "", headers, body))
    assert request.body == response.body == form.format(name=name, value=stored).encode()


@pytest.mark.parametrize("respell", [quote, quote_plus, json.dumps, html.escape, repr])
def test_a_variables_secret_is_found_however_it_is_escaped(monkeypatch, respell):
    secret = 'first/part of+the"é&second-part'
    monkeypatch.setenv("SITE_TOKEN", secret)
    scrubber, request = Scrubber(), Request("POST", MODEL, {}, as_json([f"Log in with {respell(secret)}"]))
    scrubber.notice(request)
    assert (b"part" in scrubber.request(request).body, scrubber.secrets.variables_used) == (False, {"SITE_TOKEN"})
