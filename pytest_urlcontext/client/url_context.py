"""The object that the `url_context` fixture gives."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Unpack

from google import genai

from pytest_urlcontext.client import prompts
from pytest_urlcontext.client.prompts import Prompt, Urls
from pytest_urlcontext.client.sdk_calls import Options, sdk_call
from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.canaries import Canary
from pytest_urlcontext.recording.log import Calls, calls_of
from pytest_urlcontext.recording.own_call import OwnCall, making_own_call
from pytest_urlcontext.recording.recorder import Recorder

__tracebackhide__ = True


class UrlContext:
    """Asks the model under test to read URLs. API errors are raised as the SDK raises them.

    Every method takes `stream=`, `google_search=`, `api=` and `config=`.
    """

    def __init__(
        self, client: Callable[[bool], genai.Client], model: str, recorder: Callable[[], Recorder], tool_parts: bool
    ) -> None:
        """`client` is told whether it will stay offline. `recorder` gives that of whichever test or fixture runs."""
        self.model = model
        self._get_client = client
        self._recorder = recorder
        self._tool_parts = tool_parts
        self._client: genai.Client | None = None
        self._client_of: Recorder | None = None

    @property
    def calls(self) -> Sequence[Call]:
        """The test's calls so far, in order, whichever client made them."""
        return Calls(self._recorder().log)

    @property
    def client(self) -> genai.Client:
        """The real client. Tests with the same options and environment share it."""
        recorder = self._recorder()
        if self._client is None or self._client_of is not recorder:
            self._client, self._client_of = self._get_client(recorder.offline), recorder
        return self._client

    @client.setter
    def client(self, client: genai.Client) -> None:
        self._client, self._client_of = client, self._recorder()

    @property
    def aio(self) -> AsyncUrlContext:
        return AsyncUrlContext(self)

    def fetch(self, urls: Urls, prompt: str | None = None, **options: Unpack[Options]) -> Call:
        """Send a minimal prompt, or `prompt`, followed by the URLs, one a line."""
        return self._send(prompts.for_fetch(urls, prompt), options)

    def ask(self, prompt: str, **options: Unpack[Options]) -> Call:
        """Send `prompt` unchanged. The URLs in it are the requested ones."""
        return self._send(prompts.for_ask(prompt), options)

    def sample(self, urls: Urls, times: int = 5, **options: Unpack[Options]) -> list[Call]:
        """The same `fetch` several times, each recorded on its own."""
        return [self._send(prompt, options) for prompt in prompts.for_sample(urls, times)]

    def self_report(self, urls: Urls, **options: Unpack[Options]) -> Call:
        """Have the model say which of the URLs it read. Its account is in the call's `claims`."""
        return self._send(prompts.for_self_report(urls), options)

    def read_canary(self, url: str, **options: Unpack[Options]) -> Call:
        """Ask for every canary on a page that `urlcontext canary` wrote. The result is in the call's `read_depth`."""
        return self._send(prompts.for_canary(url), options)

    def _send(self, prompt: Prompt, options: Options) -> Call:
        send = self._sdk_call(self.client, prompt, options)
        with making_own_call(prompt.urls) as own_call:
            response = send()
            if options.get("stream"):
                deque(response, maxlen=0)
        return self._evidence(own_call)

    def _sdk_call(self, client: object, prompt: Prompt, options: Options) -> Callable[[], Any]:
        # The SDK needs to read a response only to continue it, and a replay knows beforehand that it need not.
        unparsed = not self._recorder().file.may_be_continued
        return sdk_call(client, self.model, prompt.text, options, self._tool_parts, unparsed)

    def _evidence(self, own_call: OwnCall) -> Call:
        """What the wire showed. The SDK's own return value is never read."""
        recorder = self._recorder()
        calls = calls_of(own_call.entries)
        if not calls:
            raise recorder.refuse(
                "No call seen: the client's request did not reach the network as a model call. "
                "Is its transport mocked, or does its URL lack the API's path?"
            )
        call, entry = calls[-1]
        if call.error and call.inconclusive:
            raise recorder.halt(call.error)
        if any(Canary.all_in(call.text)):  # which of them count depends on the test's earlier requests too
            return next((each for each, first in recorder.log.with_entries() if first is entry), call)
        return call


class AsyncUrlContext:
    """`url_context.aio`: the same methods, awaitable."""

    def __init__(self, plain: UrlContext) -> None:
        self._plain = plain

    async def fetch(self, urls: Urls, prompt: str | None = None, **options: Unpack[Options]) -> Call:
        return await self._send(prompts.for_fetch(urls, prompt), options)

    async def ask(self, prompt: str, **options: Unpack[Options]) -> Call:
        return await self._send(prompts.for_ask(prompt), options)

    async def sample(self, urls: Urls, times: int = 5, **options: Unpack[Options]) -> list[Call]:
        return [await self._send(prompt, options) for prompt in prompts.for_sample(urls, times)]

    async def self_report(self, urls: Urls, **options: Unpack[Options]) -> Call:
        return await self._send(prompts.for_self_report(urls), options)

    async def read_canary(self, url: str, **options: Unpack[Options]) -> Call:
        return await self._send(prompts.for_canary(url), options)

    async def _send(self, prompt: Prompt, options: Options) -> Call:
        plain = self._plain
        send = plain._sdk_call(plain.client.aio, prompt, options)
        with making_own_call(prompt.urls) as own_call:
            response = await send()
            if options.get("stream"):
                async for _ in response:
                    pass
        return plain._evidence(own_call)
