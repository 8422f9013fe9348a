"""A request to a model's address that no recorder answers."""

import pytest

from tests.support.replies import like_the_service
from tests.support.site import Site

PATH = "/v1beta/openai/chat/completions"
WAYS = {
    "httpx": "httpx.post(URL, json={})",
    "requests": "requests.post(URL, json={})",
    "urllib": "urllib.request.urlopen(URL, b'{}')",
    "urllib3": "urllib3.request('POST', URL, json={})",
    "async httpx": "asyncio.run(httpx.AsyncClient().post(URL, json={}))",
    "aiohttp": "asyncio.run(by_aiohttp())",
}
TEST = """
import aiohttp, app, asyncio, contextlib, httpx, os, requests, urllib.request, urllib3
URL = {url}
async def by_aiohttp():
    async with aiohttp.ClientSession() as session, session.post(URL, json={{}}): pass
@expect_status("SUCCESS")
def test_it():
    app.summarise(A)
    with contextlib.suppress(Exception): {way}
"""


@pytest.mark.parametrize("way", WAYS)
def test_it_is_sent_when_recording_and_refused_in_a_replay(project, way):
    project.service.respond = lambda seen: {} if "openai" in seen.path else like_the_service(seen)
    project.write(TEST.format(url=f"os.environ['GOOGLE_GEMINI_BASE_URL'] + {PATH!r}", way=WAYS[way]))
    project.record().assert_outcomes(passed=1)
    assert project.service.seen[-1].path == PATH
    result = project.replay()
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["*A replay sends nothing to a model's address*", f"*It was for {PATH}*"])


@pytest.mark.parametrize("way", ["httpx", "urllib"])
def test_other_servers_are_still_reached(project, way):
    with Site() as site:
        project.write(TEST.format(url=repr(site.url + "/v1/items"), way=WAYS[way]))
        project.both(passed=1)
    assert site.visited == ["/v1/items"] * 2


def test_an_unmarked_test_is_left_alone(project):
    project.service.always({})
    url = project.service.url + PATH
    project.write(f"import urllib.request\ndef test_it(): urllib.request.urlopen({url!r}, b'{{}}')")
    project.run().assert_outcomes(passed=1)
