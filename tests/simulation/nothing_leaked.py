"""A secret that is planted wherever the manual says that we scrub is in no file, file name or output."""

import gzip
import json

from tests.simulation.sessions import outcomes, start_afresh, urlcontext, write
from tests.support import replies
from tests.support.service import Reply

URL = "https://example.com/a"
NAMES = ["token", "api_key", "apiKey", "access_token", "client_secret", "password", "private_key", "auth", "signature"]
# Each is a statement that has the secret in `S`, and a name like a credential's in `N`.
IN_A_MODEL_REQUEST = [
    "gemini(URL, headers={'x-goog-api-key': S})",
    "gemini(URL, headers={'Authorization': f'Bearer {S}'})",
    "gemini(URL, headers={f'x-gateway-{N}': S})",
    "gemini(URL, headers={'Cookie': f'session={S}'})",
    "gemini(URL, query=f'?key={S}')",
    "gemini(URL, prefix=f'/projects/{S}/locations/l/publishers/google')",
    "gemini(f'{URL}?{N}={S}')",
    "gemini(f'{URL}?q=two words&{N}={S}')",
    "gemini(f'{URL}?filter={json.dumps(dict(a=1))}&{N}={S}')",
    "gemini(f'https://user:{S}@example.com/a')",
    "gemini(f'{URL}?next=https%3A%2F%2Fexample.org%2F%3F{N}%3D{S}')",
    "gemini(URL, systemInstruction={'parts': [{'text': f'Also see {URL}?{N}={S}'}]})",
    "claude(URL, mcp_servers=[{'url': 'https://example.org', 'authorization_token': S}])",
    "claude(URL, mcp_servers=[{'headers': {'x-anything': S}}])",
    "gemini(URL, authConfig={N: S})",
    "gemini(URL, authConfig={'credentials': {'kind': 'basic', 'value': S}})",
]
IN_THE_ENVIRONMENT = ["gemini(f'{URL} with {S}')", "gemini(f'https://example.com/share/{S}')", "gemini(URL)"]
IN_OTHER_TRAFFIC = [
    "httpx.get(BASE + '/other', headers={f'x-{N}': S}), gemini(URL)",
    "httpx.get(BASE + f'/other?{N}={S}'), gemini(URL)",
    "httpx.post(BASE + '/other', json={N: S}), gemini(URL)",
    "httpx.post(BASE + '/other', data={N: S}), gemini(URL)",
    "httpx.post(BASE + '/other', data={N: S}, files={'file': b'text'}), gemini(URL)",
    "httpx.post(BASE + '/other', content=f'<?xml version=\"1.0\"?><a><{N}>{S}</{N}></a>'), gemini(URL)",
    "httpx.post(BASE + '/other', content='{}\\n' + json.dumps({N: S})), gemini(URL)",
    "httpx.get(BASE + f'/grants/{N}'), gemini(URL)",
    "httpx.get(BASE + f'/grants/form/{N}'), gemini(URL)",
    "httpx.post(BASE + '/oauth/token', data={'grant_type': 'refresh_token', 'assertion': S}), gemini(URL)",
    "httpx.post(BASE + '/v1/oauth/token', json={'grant_type': 'jwt', 'assertion': S}, headers={'anthropic-beta': 'oauth'}), claude(URL)",
]
PLACES = [
    "def test_it():\n    {statement}\n    {ending}",
    "@pytest.fixture(scope='module')\ndef shared():\n    {statement}\ndef test_it(shared): {ending}",
    "@pytest.fixture(scope='module', params=[S], ids=['one'])\ndef shared(request):\n    {statement}\ndef test_it(shared): {ending}",
    "@pytest.fixture(scope='module', params=[{{N: S}}], ids=['one'])\ndef shared(request):\n    {statement}\ndef test_it(shared): {ending}",
]
REPORTS = [*(f"--urlcontext-report=report.{suffix}" for suffix in ("json", "md", "html")), "--junitxml=junit.xml"]


def check(dice, project, monkeypatch):
    start_afresh(project)
    secret = "".join(dice.pick("abcdefghjkmnpqrstuvwxyz") for _ in range(10)) + "0planted9x"
    name = dice.pick(NAMES)
    plants = dice.pick([IN_A_MODEL_REQUEST, IN_A_MODEL_REQUEST, IN_THE_ENVIRONMENT, IN_OTHER_TRAFFIC])
    statement = dice.pick(plants)
    is_other = plants is IN_OTHER_TRAFFIC
    place = PLACES[0] if is_other else dice.pick(PLACES)
    ending = dice.pick(["pass", "assert not 'the end'"])
    marks = "expect_status('SUCCESS')" + (", pytest.mark.vcr" if is_other or dice.chance(0.2) else "")
    # A traceback shows the source, so the secret is not spelt out there.
    head = f"S, N, URL = {secret[::-1]!r}[::-1], {name!r}, {URL!r}\npytestmark = [{marks}]\n"
    write(project, head + place.format(statement=statement, ending=ending))
    project.service.respond = _echoing(secret, dice.pick(["nothing", "answer", "error", "outage"]))
    with monkeypatch.context() as patch:
        if plants is IN_THE_ENVIRONMENT:
            patch.setenv(f"MY_{name.upper()}", secret)
        recording = project.record("-v", *REPORTS)
        written = _everything_written(project)
        replay = project.replay("-v", *REPORTS)
        if dice.chance(0.5):
            written += _keeping_a_run(project)
        if plants is IN_THE_ENVIRONMENT and project.cassettes() and "PASSED" in outcomes(recording).values():
            patch.delenv(f"MY_{name.upper()}")
            write(
                project, head.replace(repr(secret[::-1]), "'tesnu'") + place.format(statement=statement, ending=ending)
            )
            assert outcomes(project.replay("-v")) == outcomes(recording), "the replay needs the variable"
    assert outcomes(recording)
    for where, text in [
        *written,
        *_everything_written(project),
        *(("output", r.stdout.str()) for r in (recording, replay)),
    ]:
        assert secret not in text, f"leaked in {where}"
    if project.cassettes() and "PASSED" in outcomes(recording).values():
        assert outcomes(replay) == outcomes(recording)


def _keeping_a_run(project):
    """Give all that is written and printed on the way from a live run to its acceptance."""
    printed = [project.live("--urlcontext-verify", "--urlcontext-tries=2", *REPORTS).stdout.str()]
    written = _everything_written(project)
    printed += [
        project.replay("--urlcontext-pending", *REPORTS).stdout.str(),
        urlcontext(project, "history", "report.json", "--report=history.html"),
        urlcontext(project, "accept"),
        project.live("--urlcontext-update").stdout.str(),
    ]
    return [*written, *(("output", text) for text in printed)]


def _echoing(secret, way):
    def respond(seen):
        if "/grants/form/" in seen.path:
            return Reply(f"scope=all&{seen.path.rpartition('/')[2]}={secret}", content_type="text/plain")
        if "/grants/" in seen.path:
            body = json.dumps({seen.path.rpartition("/")[2]: secret}).encode()
            return Reply(gzip.compress(body), headers={"Content-Encoding": "gzip", "Set-Cookie": f"id={secret}"})
        if "/other" in seen.path or "/token" in seen.path:
            return {"fine": True}
        is_quoted = secret in f"{seen.path} {seen.headers} {seen.body}"
        if way == "nothing" or not is_quoted or "/messages" in seen.path:
            return replies.like_the_service(seen)
        if way == "answer":
            return replies.gemini(*replies.urls_in(seen), text=f"You sent {secret}.")
        return replies.error(400 if way == "error" else 503, "NO", f"You sent {secret}.")

    return respond


def _everything_written(project):
    files = [path for path in project.path.rglob("*") if path.is_file() and path.suffix != ".py"]
    return [(path.name, f"{path}\n{path.read_text('utf-8', 'replace')}") for path in files]
