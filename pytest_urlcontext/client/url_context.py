"""The object that the `url_context` fixture gives."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Unpack

from google import genai

from pytest_urlcontext.client import prompts
from pytest_urlcontext.client.prompts import Prompt, Urls
from pytest_urlcontext.client.sdk_calls import Options, sdk_call
from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.recording.log import Calls, calls_of
from pytest_urlcontext.recording.recorder import FixtureCall, Recorder, fixture_call

__tracebackhide__ = True


class UrlContext:
    """Asks the model under test to read URLs. API errors are raised as the SDK raises them.

    Every method takes `stream=`, `google_search=`, `api=` and `config=`.
    """

    def __init__(self, client: Callable[[], genai.Client], model: str, recorder: Recorder, tool_parts: bool) -> None:
        self.model = model
        self.calls: Sequence[Call] = Calls(recorder.log)
        """The test's calls so far, in order, whichever client made them."""
        self._get_client = client
        self._recorder = recorder
        self._tool_parts = tool_parts

    @cached_property
    def client(self) -> genai.Client:
        """The real client. Tests with the same options and environment share it."""
        return self._get_client()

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
        with fixture_call(prompt.urls) as own_call:
            response = send()
            if options.get("stream"):
                deque(response, maxlen=0)
        return self._evidence(own_call)

    def _sdk_call(self, client: object, prompt: Prompt, options: Options) -> Callable[[], Any]:
        return sdk_call(client, self.model, prompt.text, options, self._tool_parts, self._one_hop_each)

    @cached_property
    def _one_hop_each(self) -> bool:
        """The SDK needs to read a response only to continue it, and a replay knows beforehand that it need not."""
        file = self._recorder.file
        responses = (each.response.body for each in [*file.kept, *file.borrowed])
        return not file.live and not any(b"ontinuation" in body for body in responses)

    def _evidence(self, own_call: FixtureCall) -> Call:
        """What the wire showed. The SDK's own return value is never read."""
        calls = calls_of(own_call.entries)
        if not calls:
            raise self._recorder.host.refuse(
                "No call seen: the client's request did not reach the network as a model call. "
                "Is its transport mocked, or does its URL lack the API's path?"
            )
        call = calls[-1][0]
        if call.error and call.inconclusive:
            raise self._recorder.host.halt(call.error)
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
        with fixture_call(prompt.urls) as own_call:
            response = await send()
            if options.get("stream"):
                async for _ in response:
                    pass
        return plain._evidence(own_call)
