"""Which page's canaries measure a turn, when its answer holds those of several."""

import pytest

from pytest_urlcontext import Call
from pytest_urlcontext.evidence.call import RequestBodies
from pytest_urlcontext.evidence.canaries import Canary
from pytest_urlcontext.markers.depth import MinReadDepth
from tests.support.replies import A, B, C

IDS = {name: f"{name * 8}3e8" for name in "abc"}


def read(*urls, **depths):
    canaries = [str(Canary(IDS[name], offset)) for name, offset in depths.items()]
    return Call(requested_urls=urls, retrievals=[{"url": url, "status": "SUCCESS"} for url in urls], canaries=canaries)


def hiding(call):
    return call.model_copy(update={"hidden_fetches": 1})


def in_a_chat(call):
    return call.model_copy(update={"sent": RequestBodies((str(Canary(IDS["a"], 900)),))})


@pytest.mark.parametrize(
    ("calls", "depth"),
    [
        pytest.param([read(A, a=900), read(B, a=900, b=100)], 100, id="an earlier page does not raise it"),
        pytest.param([read(A), read(B, a=900, b=100)], 100, id="nor does one that was not listed then"),
        pytest.param([read(A, B, a=900, b=900), read(B, a=900, b=100)], 100, id="nor does one that was read beside it"),
        pytest.param([read(A, a=900), read(B, a=200, b=800)], 800, id="an earlier page does not lower it"),
        pytest.param([read(A, a=900), read(B, C, a=100, b=800, c=700)], 700, id="nor that of two pages"),
        pytest.param([read(A, a=900), read(B, C, a=100, c=800)], 100, id="a mirror has the same id"),
        pytest.param([read(A, a=900), read(B, a=200)], 200, id="also by itself"),
        pytest.param([read(A, a=900), in_a_chat(read(B, a=200))], 900, id="a chat goes over an earlier page"),
        pytest.param([read(A, a=900), in_a_chat(read(A, a=200))], 200, id="a chat asks for it again"),
        pytest.param([in_a_chat(read(A, a=200)), read(B, b=900)], 200, id="a prompt gives an example"),
        pytest.param([read(A, "http://example.com/a", a=100, b=900, c=900)], 100, id="look-alikes are two pages"),
        pytest.param([hiding(read(A, a=100, b=900))], 100, id="a hidden fetch may be another page"),
        pytest.param([hiding(read(A, a=900)), read(A, a=100, b=900)], 100, id="also an earlier turn's"),
        pytest.param([read(A, a=900), read(A, a=700, b=100), read(C, c=900)], 700, id="two copies of one page"),
    ],
)
def test_a_turn_is_measured_by_its_own_pages(calls, depth):
    assert MinReadDepth(depth).verdict(calls) is None
    assert MinReadDepth(depth + 1).verdict(calls).startswith(f"read to {depth} characters")
