"""After any series of runs, a test that replayed still does. Every page can be read whenever the service is up."""

import itertools

from hypothesis import note

from tests.simulation.sessions import outcomes, start_afresh, urlcontext, write
from tests.support import replies
from tests.support.service import Reply

BOTH_MODELS = ["--urlcontext-model=a", "--urlcontext-model=b"]
OWN_MODES = ["verify", "verify", "update", "pending"]
CONFTEST = """
import time
@pytest.fixture(autouse=True, scope="session")
def no_waiting():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "sleep", lambda seconds, sleep=time.sleep: sleep(min(seconds, 0.005)))
        yield
@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    result = yield
    if item.originalname == os.environ.get("KILL"):
        os.kill(os.getpid(), signal.SIGKILL)
    return result
"""
FIXTURES = """
@pytest.fixture(scope="module", params=["one", "two"])
def shared(request): return gemini(f"https://example.com/shared/{request.param}")
@pytest.fixture(scope="module", params=[object()])
def shared_object(request): return gemini("https://example.com/shared/object")
@pytest.fixture(scope="module")
def shared_by_model(url_context): return url_context.fetch("https://example.com/shared")
@pytest.fixture
def one_file(): pass
@pytest.fixture
def default_cassette_name(request, default_cassette_name):
    return "by_a_fixture" if "one_file" in request.fixturenames else default_cassette_name
"""
SHARES_A_FILE = '@pytest.mark.default_cassette("together")\n'
KINDS = [
    "def {name}(url_context): url_context.fetch({url!r})",
    "def {name}(): gemini({url!r}), gemini({url!r} + '/more')",
    "def {name}(): claude({url!r})",
    "@pytest.mark.vcr\ndef {name}(url_context): url_context.fetch({url!r})",
    SHARES_A_FILE + "def {name}(): gemini({url!r})",
    SHARES_A_FILE + "def {name}(): gemini('https://example.com/common'), gemini({url!r})",
    SHARES_A_FILE + "def {name}(): gemini('https://example.com/common'), gemini('https://example.com/common')",
    SHARES_A_FILE + "@pytest.mark.vcr\ndef {name}(): gemini({url!r})",
    SHARES_A_FILE + "def {name}(): gemini('https://example.com/common on 2025-01-0' + str(ord({name!r}[5]) % 9 + 1))",
    SHARES_A_FILE
    + "def {name}(): gemini({url!r} + ' after ' + gemini('https://example.com/common').json()['responseId'])",
    "@pytest.mark.vcr\ndef {name}(one_file): gemini({url!r})",
    "@pytest.mark.vcr\ndef {name}(one_file): gemini({url!r}), gemini({url!r} + '/more')",
    "def {name}(shared): pass",
    "def {name}(shared_object): pass",
    "@urlcontext(model=os.environ.get('APP_MODEL', 'a'))\ndef {name}(url_context): url_context.fetch({url!r})",
    "def {name}(): claude({url!r}), claude({url!r} + '/more')",
    "def {name}(shared_by_model): pass",
    "@urlcontext(model='pinned')\ndef {name}(url_context): url_context.fetch({url!r})",
    "@pytest.mark.parametrize('url_context_model', ['a', 'c'])\ndef {name}(url_context): url_context.fetch({url!r})",
]
OUTAGES = [
    replies.OVERLOADED,
    replies.quota("Day"),
    replies.BAD_KEY,
    Reply(code=None),
    Reply("<html>", 403),
    "the tool",
    "the tool",
]


def check(dice, project, monkeypatch):
    start_afresh(project)
    project.service.respond = _never_the_same()
    # Tests that share a file matter most when there are several of them.
    kinds = KINDS[4:12] if dice.chance(0.3) else KINDS
    tests = {f"test_{name}": dice.pick(kinds) for name in "wxyz"[: dice.pick([2, 3, 4])]}
    write(project, CONFTEST, "conftest.py")
    _write_tests(project, tests)
    project.record(*dice.pick([BOTH_MODELS, BOTH_MODELS[:1]]), mode="new_episodes")
    replaying = _replaying(project)
    assert replaying
    for _ in range(dice.pick([1, 2, 3])):
        with monkeypatch.context() as patch:
            _one_run(dice, project, patch, tests)
        if dice.chance(0.5):
            urlcontext(project, "accept")
        now = _replaying(project)
        assert replaying <= now, f"lost: {sorted(replaying - now)}"
        replaying = now


def _write_tests(project, tests, renamed=None):
    sources = [
        kind.format(name=f"{name}_renamed" if name == renamed else name, url=f"https://example.com/{name}")
        for name, kind in tests.items()
    ]
    write(project, "\n".join(['pytestmark = expect_status("SUCCESS")', FIXTURES, *sources]))


def _replaying(project):
    return {name for name, outcome in outcomes(project.replay("-v", *BOTH_MODELS)).items() if outcome == "PASSED"}


def _one_run(dice, project, patch, tests):
    mode = dice.pick(["rewrite", "rewrite", "none", "once", "new_episodes", "all", *OWN_MODES])
    options = [f"--urlcontext-{mode}" if mode in OWN_MODES else f"--record-mode={mode}"]
    options += dice.pick([BOTH_MODELS, BOTH_MODELS[:1], BOTH_MODELS[1:]])
    if dice.chance(0.35):
        options += dice.pick(
            [["-k", dice.pick(tests)], ["-k", "not -b] and not [b]"], [f"test_it.py::{dice.pick(tests)}"]]
        )
    if mode not in ("verify", "pending") and dice.chance(0.4):
        options.append("--urlcontext-prune")
    options += dice.some(["--reruns=1", "-x"], 0.15)
    if "--reruns=1" in options:
        options.append("-pno:flaky")  # or that plugin takes the tests, and reruns none
    workers = dice.chance(0.25)
    killed = dice.pick(tests) if not workers and dice.chance(0.1) else ""
    renamed = dice.pick(tests) if mode == "none" and dice.chance(0.5) else None
    outage = dice.pick(OUTAGES) if dice.chance(0.4) else None
    note(f"pytest {options}, workers={workers}, killed={killed}, renamed={renamed}, outage={outage}")
    patch.setenv("KILL", killed)
    patch.setenv("APP_MODEL", dice.pick("aac"))
    if outage:
        patch.setattr(project.service, "respond", _failing(project.service.respond, outage, after=dice.pick([0, 1, 2])))
    if renamed:
        _write_tests(project, tests, renamed)
    project.live(*options, *(["-n2"] if workers else []), process=bool(workers or killed or "--reruns=1" in options))
    if renamed:
        _write_tests(project, tests)


def _never_the_same():
    served = itertools.count()
    return lambda seen: replies.like_the_service(seen) | {"responseId": f"response {next(served)}"}


def _failing(working, outage, after):
    served = itertools.count()

    def respond(seen):
        reply = working(seen)
        if next(served) < after:
            return reply
        if outage != "the tool":
            return outage
        if "/messages" in seen.path:
            reply["content"][1]["content"] = {"type": "web_fetch_tool_result_error", "error_code": "unavailable"}
        return reply

    return respond
