"""An unmarked test has the same outcome, environment and traffic, whatever is marked beside it."""

from hypothesis import note

from tests.simulation.sessions import outcomes, start_afresh, write
from tests.support.project import KEY

# Each is the body of a fixture of wider scope, which gives the key that it found.
FIXTURES = [
    "return os.environ.get('GEMINI_API_KEY')",
    "return os.environ['GEMINI_API_KEY']",
    "return os.getenv('GOOGLE_API_KEY') or os.getenv('GEMINI_API_KEY') or pytest.skip('no key')",
    "return os.environ['GEMINI_API_KEY'] if 'GEMINI_API_KEY' in os.environ else pytest.skip('no key')",
    "return dict(os.environ)['GEMINI_API_KEY']",
    "return os.environ.setdefault('GEMINI_API_KEY', 'the-key-from-a-file')",
    "import dotenv; dotenv.load_dotenv('keys.env'); return os.environ['GEMINI_API_KEY']",
    "os.getenv('GEMINI_API_KEY') or os.environ.update(GEMINI_API_KEY='the-key-from-a-file'); return 'loaded'",
    "from google import genai; return genai.Client()._api_client.api_key",
]
NEIGHBOUR = """
def {name}({arguments}):
    import google.auth
    keys = {{name: value for name, value in os.environ.items() if name.endswith("API_KEY")}}
    patched = [each.__module__ for each in (google.auth.default, httpx.HTTPTransport.handle_request, type(os.environ))]
    with open("seen.log", "a") as log:
        print({name!r}, keys, patched, {value}, file=log)
    key = {value} or keys.get("GEMINI_API_KEY") or pytest.skip("no key")
    gemini("https://example.com/neighbour/{name}", headers={{"x-goog-api-key": key}})
"""
OURS = """
{marker}
def {name}({arguments}):
    gemini("https://example.com/{name}", headers={{"x-goog-api-key": {value} or os.getenv("GEMINI_API_KEY", "none")}})
"""


def check(dice, project, monkeypatch):
    start_afresh(project)
    project.write("GEMINI_API_KEY=the-key-from-a-file", "keys.env", prelude="")
    body = dice.pick(FIXTURES)
    # The manual's one exception: a key that is loaded only if none is read, for tests that do not use the fixture.
    autouse = dice.chance(0.4) or "'loaded'" in body
    fixtures = (
        f"@pytest.fixture(scope={dice.pick(['session', 'module'])!r}, autouse={autouse})\ndef found():\n    {body}\n"
    )
    fixtures += "@pytest.fixture(scope='module')\ndef built(found): return found\n"
    kinds = dice.shuffled([OURS, NEIGHBOUR, *(dice.pick([OURS, NEIGHBOUR]) for _ in range(dice.pick([0, 1, 2])))])
    uses = [dice.pick(["found", "built", ""]) for _ in kinds]
    key = KEY if dice.chance(0.2) else None
    mode = dice.pick(["none", "none", "once"])
    note(f"key={key}, mode={mode}")

    def run(marker, **how):
        tests = [
            kind.format(
                name=f"test_{'ours' if kind is OURS else 'other'}_{place}",
                marker=marker,
                arguments=used,
                value=used or None,
            )
            for place, (kind, used) in enumerate(zip(kinds, uses, strict=True))
        ]
        write(project, fixtures + "".join(tests))
        project.write("", "seen.log", prelude="")
        project.service.seen.clear()
        with monkeypatch.context() as patch:
            patch.setenv("GEMINI_API_KEY", "")  # so that whatever the run sets is undone
            patch.delenv("GEMINI_API_KEY")
            found = outcomes(project.run("-v", f"--record-mode={how.pop('mode')}", **how))
        traffic = [(each.body, each.headers["x-goog-api-key"]) for each in project.service.seen]
        return found, (project.path / "seen.log").read_text(), traffic

    marker = "@expect_status('SUCCESS')"
    run(marker, mode="once", key=KEY)
    alone, beside = (run(each, mode=mode, key=key) for each in ("", marker))
    assert _of_the_neighbours(*beside) == _of_the_neighbours(*alone)
    assert {outcome for name, outcome in beside[0].items() if "ours" in name} == {"PASSED"}
    assert all(b"neighbour" in body for body, _ in beside[2])


def _of_the_neighbours(found, log, traffic):
    own_outcomes = {name: outcome for name, outcome in found.items() if "other" in name}
    return own_outcomes, log, [each for each in traffic if b"neighbour" in each[0]]
