import pytest

from pytest_urlcontext.providers.endpoint import endpoint_of, may_be_model_traffic
from pytest_urlcontext.providers.request import ModelRequest
from tests.support.calls import request


def key(body, *where):
    sent = request(body, *where)
    assert may_be_model_traffic(sent.url)
    return ModelRequest(sent, endpoint_of(sent)).key


@pytest.mark.parametrize(
    "path",
    [
        "/v1beta/models/m:generateContent?key=k",
        "/v1beta1/projects/p/locations/eu/publishers/google/models/m:generateContent",
        "/v1beta/projects/p/models/m:generateContent",
        "/account/models/gateway/google-ai-studio/v1/models/m%3AgenerateContent",
    ],
)
def test_where_a_request_goes_does_not_count(path):
    assert key({"a": 1}, path, "http://gateway.test") == key({"a": 1})


@pytest.mark.parametrize("path", ["/v1/models/other:generateContent", "/v1/models/m:streamGenerateContent"])
def test_model_and_verb_count(path):
    assert key({}, path) != key({})


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ({"a": 1, "tools": [{"url_context": {}}]}, {"tools": [{"urlContext": {}}], "a": 1.0}, True),
        ({"generationConfig": {}}, {}, True),
        ({"cachedContent": "projects/p/locations/eu/c/1"}, {"cached_content": "projects/q/locations/us/c/1"}, True),
        ({"properties": {"a": {"max_items": 1}}}, {"properties": {"a": {"maxItems": 1}}}, True),
        ({"properties": {"first_name": {}}}, {"properties": {"firstName": {}}}, False),
        ({"functionCall": {"args": {"a_b": 1}}}, {"functionCall": {"args": {"aB": 1}}}, False),
        ({"a": [1, 2]}, {"a": [2, 1]}, False),
        ({"a": 1}, {"a": True}, False),
        ({"tools": [{"urlContext": {}}]}, {"tools": [{}]}, False),
    ],
)
def test_a_body_matches_by_value(one, other, same):
    assert (key(one) == key(other)) is same


@pytest.mark.parametrize("path", ["/v1/messages", "/crm/interactions", "/v1/models/m:predict", "/v1/files"])
def test_an_apps_own_routes_are_not_model_traffic(path):
    assert endpoint_of(request({"text": "hello", "model": "T"}, path, "http://app.test")) is None
