import pytest

from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.report.compare import compare_calls, compare_runs
from tests.support.calls import call
from tests.support.replies import OVERLOADED, TOO_MANY, A, B, C, error, gemini


def read(tokens=1000, **options):
    return call(gemini(A, tokens=tokens), A, **options)


def failed(status="ERROR", tokens=150, **options):
    return call(gemini((A, status), tokens=tokens), A, **options)


@pytest.mark.parametrize(
    ("old", "new", "kinds"),
    [
        ([read()], [failed("PAYWALL")], ["regression"]),
        ([read()], [call(gemini(), A)], ["regression"]),
        ([read()], [failed(prompt="Reworded")], ["regression"]),
        ([failed()], [call(error(404, "NOT_FOUND"), A)], ["regression"]),
        ([read()], [call(TOO_MANY, A, B)], ["regression"]),
        ([read(2000)], [read(2201)], ["regression"]),
        ([read(2000)], [read(2200)], []),
        ([read(200)], [read(300)], []),
        ([read(0)], [read(300)], ["regression"]),
        ([failed(tokens=100)], [failed(tokens=9000)], []),
        ([failed()], [read()], ["change"]),
        ([failed()], [failed("UNSAFE")], ["change"]),
        ([call(TOO_MANY, A)], [read()], ["change"]),
        ([call(gemini(A, version="1"), A)], [call(gemini(A, version="2", text="Other words."), A)], ["change"]),
        ([read()], [call(gemini(A, B, tokens=9000), A, B)], ["change"]),
        ([call(gemini(A, B), A, B)], [read()], ["inconclusive"]),
        ([read()], [read(None)], ["inconclusive"]),
        ([read(None)], [read()], []),
        ([read()], [call(OVERLOADED, A)], ["inconclusive"]),
        ([call(OVERLOADED, A)], [read()], ["inconclusive"]),
        ([read()], [], ["inconclusive"]),
        ([read(), failed()], [failed()], ["unstable"]),
        ([read(), failed()], [failed("UNSAFE")], ["regression"]),
        ([read(), read()], [failed(), failed("UNSAFE")], ["regression"]),
        ([read(1000), read(2000)], [read(1900)], ["unstable"]),
        ([read(1000), read(2000)], [read(5000)], ["regression"]),
        ([read(), call(gemini((B, "ERROR")), B)], [call(gemini((B, "ERROR")), B), read()], []),
        ([call(gemini(A))], [call(gemini("http://www.example.com/a"))], []),
        ([call(gemini(A))], [call(gemini(C))], ["change", "change"]),
        ([call(gemini(A, B))], [call(gemini(A))], ["change"]),
        ([call(gemini(A))], [call(gemini(tokens=None))], ["regression"]),
    ],
)
def test_classes(old, new, kinds):
    assert [change.kind for change in compare_calls(old, new, 0.10)] == kinds


def test_tests_pair_by_name_and_then_by_model():
    def run(**calls):
        return [Result(test="t", model=model, calls=[made]) for model, made in calls.items()]

    def kinds(old, new):
        return [(change.kind, change.model) for change in compare_runs(old, new, 0.10)]

    assert kinds(run(a=read()), run(b=failed())) == [("regression", "b")]
    assert kinds(run(a=read(), b=failed()), run(b=failed(), c=read())) == [("inconclusive", "a"), ("change", "c")]
