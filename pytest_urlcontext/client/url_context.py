"""The object that the `url_context` fixture gives."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Unpack

from google import genai

from pytest_urlcontext.client import prompts
from pytest_urlcontext.client.claude import MOST_PAUSES, ClaudeTurn, PausedError
from pytest_urlcontext.client.gemini import Options, check_names, gemini_call
from pytest_urlcontext.client.prompts import Prompt, Urls
from pytest_urlcontext.evidence.call import Call
from pytest_urlcontext.evidence.canaries import Canary
from pytest_urlcontext.evidence.models import is_claude
from pytest_urlcontext.recording.log import Calls, OwnCall, calls_of, making_own_call
from pytest_urlcontext.recording.recording import Recording

__tracebackhide__ = True


class UrlContext:
    """Asks the model under test to read URLs. API errors are raised as the SDK raises them.

    Every method takes `stream=`, `google_search=`, `api=` and `config=`. Claude lacks `google_search=` and `api=`.
    """

    def __init__(
        self, client: Callable[[bool, bool], Any], model: str, recording: Callable[[], Recording], tool_parts: bool
    ) -> None:
        """Get ready to ask `model`. No SDK client is fetched until it is needed.

        `client(offline, claude)` gives an SDK client: the flags say if it will stay offline, and if it is for Claude.
        `recording()` gives the recording of the test or shared fixture that is running.
        `tool_parts` is whether --urlcontext-tool-parts is set.
        """
        self.model = model
        self._get_client = client
        self._recording = recording
        self._tool_parts = tool_parts
        self._clients: dict[bool, Any] = {}
        """The running test's clients, under whether each is for Claude."""
        self._clients_recording: Recording | None = None
        """The recording of the test or shared fixture that `_clients` belong to."""

    @property
    def calls(self) -> Sequence[Call]:
        """The test's calls so far, in order, whichever client made them."""
        return Calls(self._recording().log)

    @property
    def client(self) -> genai.Client:
        """The SDK's own client, which tests with the same options share.

        For a model whose name starts with `claude-`, it is an `anthropic.Anthropic`.
        """
        client: genai.Client = self._client_for(self.model)
        return client

    @client.setter
    def client(self, client: genai.Client) -> None:
        self._clients = {self._asks_claude(self.model): client}
        self._clients_recording = self._recording()

    @property
    def aio(self) -> AsyncUrlContext:
        """The same methods, awaitable."""
        return AsyncUrlContext(self)

    def fetch(self, urls: Urls, prompt: str | None = None, **options: Unpack[Options]) -> Call:
        """Send a minimal prompt, or `prompt`, followed by the URLs, one a line."""
        return self._send(prompts.for_fetch(urls, prompt), options)

    def ask(self, prompt: str, **options: Unpack[Options]) -> Call:
        """Send `prompt` unchanged. The URLs in it are the requested ones."""
        return self._send(prompts.for_ask(prompt), options)

    def sample(self, urls: Urls, times: int = 5, **options: Unpack[Options]) -> list[Call]:
        """Make the same `fetch` several times. Each call is recorded on its own."""
        return [self._send(prompt, options) for prompt in prompts.for_sample(urls, times)]

    def self_report(self, urls: Urls, **options: Unpack[Options]) -> Call:
        """Have the model say which of the URLs it read. Its account is in the call's `claims`."""
        return self._send(prompts.for_self_report(urls), options)

    def read_canary(self, url: str, **options: Unpack[Options]) -> Call:
        """Ask for every canary on a page that `urlcontext canary` wrote. The result is in the call's `read_depth`."""
        return self._send(prompts.for_canary(url), options)

    def _send(self, prompt: Prompt, options: Options) -> Call:
        with self._asking(prompt, options) as (model, own_call):
            client = self._client_for(model)
            if self._asks_claude(model):
                ClaudeTurn(client, model, prompt.text, options).send()
            else:
                response = self._gemini_call(client, model, prompt, options)()
                if options.get("stream"):
                    deque(response, maxlen=0)  # reads the stream to its end
        return self._evidence(own_call)

    @contextmanager
    def _asking(self, prompt: Prompt, options: Options) -> Iterator[tuple[str, OwnCall]]:
        """Mark the requests made in the block as one call of ours. Give the model to ask, and the call's `OwnCall`.

        Under --urlcontext-try, the model to ask is not the test's own model.
        """
        check_names(options)
        recording = self._recording()
        to_try = recording.model_to_try(self.model)
        try:
            with making_own_call(prompt.urls, in_place_of=self.model if to_try else None) as own_call:
                yield to_try or self.model, own_call
        except PausedError:
            raise recording.refuse(f"Claude's turn was still paused after {MOST_PAUSES} continuations.") from None

    def _asks_claude(self, model: str) -> bool:
        return is_claude(model) and self._recording().script is None  # the stub answers as Gemini, under any name

    def _client_for(self, model: str) -> Any:
        recording = self._recording()
        if self._clients_recording is not recording:
            self._clients = {}
            self._clients_recording = recording
        claude = self._asks_claude(model)
        if claude not in self._clients:
            try:
                self._clients[claude] = self._get_client(recording.offline, claude)
            except ImportError as error:
                raise recording.refuse(str(error)) from None
        return self._clients[claude]

    def _gemini_call(self, client: object, model: str, prompt: Prompt, options: Options) -> Callable[[], Any]:
        # The SDK needs to read a response only to continue it, and a replay knows beforehand that it need not.
        unparsed = not self._recording().file.may_be_continued
        return gemini_call(client, model, prompt.text, options, self._tool_parts, unparsed)

    def _evidence(self, own_call: OwnCall) -> Call:
        """Give the call as the wire showed it. The SDK's own return value is never read."""
        recording = self._recording()
        log = recording.log
        is_the_whole_log = len(own_call.indexes) == len(log.all)
        calls = log.calls_with_hops() if is_the_whole_log else calls_of([log.all[index] for index in own_call.indexes])
        if not (own_call.indexes and calls):
            raise recording.refuse(
                "No call seen: the client's request did not reach the network as a model call. "
                "Is its transport mocked, or does its URL lack the API's path?"
            )
        call, hop = calls[-1]
        if call.error and call.inconclusive:
            raise recording.halt(call.error)
        earlier = "\n".join([each.answer.text for each in log.all[: own_call.indexes[0]]])
        was_suggested = any(url in earlier for url in call.requested_urls)
        if was_suggested or any(Canary.all_in(call.text)):
            # What the call shows then depends on the test's earlier calls too, so it is taken from the whole log.
            for logged_call, first_hop in log.calls_with_hops():
                if first_hop is hop:
                    return logged_call
        return call


class AsyncUrlContext:
    """The methods of `UrlContext`, awaitable. It is what `url_context.aio` gives."""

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
        with plain._asking(prompt, options) as (model, own_call):
            client = plain._client_for(model)
            if plain._asks_claude(model):
                await ClaudeTurn(client, model, prompt.text, options).send_async()
            else:
                response = await plain._gemini_call(client.aio, model, prompt, options)()
                if options.get("stream"):
                    async for _ in response:
                        pass
        return plain._evidence(own_call)
