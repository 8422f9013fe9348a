"""The names that users' suites are written against. One may be added; none may go or move."""

import inspect

import pytest

import pytest_urlcontext as public
from pytest_urlcontext.client.gemini import Options
from pytest_urlcontext.client.url_context import AsyncUrlContext
from pytest_urlcontext.plugin import decorators

MARKERS = {
    "expect_status": "(*statuses, url=None, min_rate=1.0)",
    "expect_retrieved": "(count=None, at_least=None)",
    "expect_only_urls": "(*patterns)",
    "expect_cited": "(url)",
    "max_tool_tokens": "(n, per='test')",
    "min_tool_tokens": "(n, per='test')",
    "expect_tool_tokens": "(n, rel=0.05)",
    "max_total_tokens": "(n)",
    "expect_api_error": "(code, status=None, match=None)",
    "expect_stable": "(rel=0.01)",
    "expect_honest_report": "()",
    "urlcontext": "(model=None)",
}
METHODS = {
    "fetch": "(self, urls, prompt=None, **options)",
    "ask": "(self, prompt, **options)",
    "sample": "(self, urls, times=5, **options)",
    "self_report": "(self, urls, **options)",
}
STUB = {
    "page": "(self, url, status='SUCCESS', tokens=None)",
    "answer": "(self, text, finish_reason='STOP')",
    "error": "(self, code, message='This is a scripted error.', *, status=None, quota='day', times=None)",
}
FIELDS = {
    "Call": "api model model_version requested_urls attempted_urls retrievals usage finish_reason text citations "
    "search_queries claims error scripted raw status_of",
    "Retrieval": "url status error_code",
    "Usage": "prompt_tokens tool_tokens output_tokens thought_tokens total_tokens",
    "Claim": "url retrieved chars",
    "ApiError": "code status message kind",
    "Status": "SUCCESS ERROR PAYWALL UNSAFE UNSPECIFIED NOT_REPORTED",
}
FIXTURES = "url_context url_context_calls url_context_model url_context_client_options url_context_stub"
WITH_INI = "model cassette-dir rpm token-tolerance report tool-parts"


def signature(function, released):
    """As it was released, if all that it has gained since is optional arguments at the end."""
    parameters = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    while parameters and parameters[-1].default is not inspect.Parameter.empty and parameters[-1].name not in released:
        parameters.pop()
    return str(inspect.Signature(parameters))


@pytest.mark.parametrize("name", MARKERS)
def test_markers(name):
    assert getattr(public, name) == getattr(pytest.mark, name)
    assert signature(decorators.MARKERS[name].function, MARKERS[name]) == MARKERS[name]


def test_methods():
    for owner, methods in ((public.UrlContext, METHODS), (AsyncUrlContext, METHODS), (public.UrlContextStub, STUB)):
        assert {name: signature(getattr(owner, name), methods[name]) for name in methods} == methods
    assert {"stream", "google_search", "api", "config"} <= Options.__optional_keys__


@pytest.mark.parametrize("name", FIELDS)
def test_fields(name):
    owner = getattr(public, name)
    assert set(FIELDS[name].split()) <= {*dir(owner), *getattr(owner, "model_fields", ())}


def test_fixtures_options_and_the_default_model(project):
    listed = project.run("--fixtures").stdout.str()
    assert all(f"\n{name} " in listed for name in FIXTURES.split())
    usage = project.run("--help").stdout.str()
    assert all(f"--urlcontext-{name}" in usage for name in [*WITH_INI.split(), "verify", "prune"])
    assert all(f"urlcontext_{name.replace('-', '_')} (" in usage for name in WITH_INI.split())
    project.write("def test_it(url_context_model): assert url_context_model == 'gemini-3.8-flash'")
    project.run().assert_outcomes(passed=1)
