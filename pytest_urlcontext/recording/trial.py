"""--urlcontext-try: which requests go to another model, and when that model's answer is no evidence."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from pytest_urlcontext.evidence.call import REROUTED, UNKNOWN_MODEL, ApiError, Call
from pytest_urlcontext.evidence.models import Swap, is_claude, is_version_of, same_model, short_name
from pytest_urlcontext.providers.calls import read_calls
from pytest_urlcontext.providers.chains import holder_for
from pytest_urlcontext.providers.endpoint import Endpoint, endpoint_of
from pytest_urlcontext.providers.hop import Hop
from pytest_urlcontext.providers.messages import Request
from pytest_urlcontext.providers.request import ModelRequest, for_model, model_of
from pytest_urlcontext.recording.requests import UnrecordableError


class Trial:
    """The models that a run tries, and the rules by which each takes a request. All the run's recordings share it."""

    def __init__(self, swaps: Sequence[Swap]) -> None:
        self._swaps = swaps
        self._made_by: dict[str, Swap] = {}
        """The caches, threads and continuation tokens that a new model gave out, which the old one cannot use."""

    def swap_for(self, request: ModelRequest) -> Swap | None:
        """Give the swap that takes a request of the app's, if one does."""
        model = model_of(request)
        if model is None:
            return None
        named = self._swap_naming(model)
        if named:
            return named
        if not (request.is_call or request.makes_a_cache):
            return None
        conversation = request.conversation
        if conversation.tool_enabled:
            return self._swap_for_service(claude=request.endpoint.api == "claude")
        return self._made_by.get(conversation.continues or holder_for(conversation) or "")

    def take(self, request: Request, endpoint: Endpoint) -> tuple[Request, Endpoint, str | None]:
        """Give an app's request as it is to be sent, its endpoint, and the model that it was for if a swap takes it.

        Raises UnrecordableError.
        """
        asked = ModelRequest(request, endpoint)
        swap = self.swap_for(asked)
        if swap is None:
            return request, endpoint, None
        if swap.old and endpoint.api != "litellm" and is_claude(swap.old) != is_claude(swap.new):
            raise UnrecordableError(
                f"--urlcontext-try {swap} cannot take this request: the app wrote it for another service's API. "
                "Only url_context's own calls can move between Gemini and Claude."
            )
        swapped = for_model(request, swap.new)
        return swapped, endpoint_of(swapped) or endpoint, model_of(asked)

    def swap_for_own_call(self, model: str) -> Swap | None:
        """Give the swap that takes `url_context`'s calls to `model`. They alone can go to another service."""
        claude = is_claude(model)
        return self._swap_naming(model) or self._swap_for_service(claude) or self._swap_for_service(not claude)

    def note(self, hop: Hop) -> None:
        """Remember what the response to a taken request gave out."""
        swap = self._swap_that_took(hop.request.in_place_of, model_of(hop.request))
        if swap is None:
            return
        if hop.answer.continuation:
            self._made_by[hop.answer.continuation] = swap
        if hop.answer.id and (hop.request.makes_a_cache or hop.request.body.get("thread")):
            self._made_by[short_name(hop.answer.id)] = swap

    def would_take(self, stored: Sequence[Hop], own_model: str | None) -> bool:
        """Say whether a cassette holds a request that a swap would take.

        `own_model` is the model that the `url_context` of the cassette's owner asks, if the owner has that fixture.
        """
        if any(hop.request.makes_a_cache and self.swap_for(hop.request) for hop in stored):
            return True
        return any(self._would_take_call(call, own_model) for call in read_calls(stored).values())

    def unused(self, calls: Sequence[Call]) -> list[Swap]:
        """Give the swaps that took none of a run's calls."""
        used = {self._swap_that_took(call.in_place_of, call.model) for call in calls}
        return [swap for swap in self._swaps if swap not in used]

    def _swap_that_took(self, old: str | None, new: str | None) -> Swap | None:
        return self._swap_naming(old) or self._swap_for_service(is_claude(new)) if old and new else None

    def _would_take_call(self, call: Call, own_model: str | None) -> bool:
        # A suite's hook may have hidden the model, or the tool.
        for swap in self._swaps:
            if swap.old and (call.model is None or is_version_of(call.model_version or "", swap.old)):
                return True
        if call.model and self._swap_naming(call.model):
            return True
        if not (call.tool_enabled or call.retrievals):
            return False
        if own_model and same_model(own_model, call.model or own_model) and self.swap_for_own_call(own_model):
            return True
        return self._swap_for_service(claude=call.api == "claude") is not None

    def _swap_naming(self, model: str) -> Swap | None:
        """Give the swap that names `model` as the model to replace."""
        return next((swap for swap in self._swaps if swap.old and same_model(swap.old, model)), None)

    def _swap_for_service(self, claude: bool) -> Swap | None:
        """Give the swap that names no old model, and whose new model is Claude or is not, as `claude` says."""
        return next((swap for swap in self._swaps if swap.old is None and is_claude(swap.new) == claude), None)


def why_not_tried(hop: Hop, stored_versions: Collection[str]) -> ApiError | None:
    """Give the outage of a taken request that the new model never answered, or None if that model did answer.

    `stored_versions` are the model versions that served the cassette's calls.
    """
    new = model_of(hop.request) or ""
    old = hop.request.in_place_of or ""
    if hop.error and hop.error.is_an_unknown_model:
        message = f"the model {new} is unknown or retired ({hop.error})"
        return ApiError(kind="unavailable", status=UNKNOWN_MODEL, message=message)
    version = hop.answer.model_version
    if version is None or is_version_of(version, new):
        return None
    if version in stored_versions or is_version_of(version, old):
        message = f"{new} was served by {version}, which is the model that it was to replace"
        return ApiError(kind="unavailable", status=REROUTED, message=message)
    return None
