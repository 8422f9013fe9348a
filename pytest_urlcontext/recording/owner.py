"""What a recorder needs from the test, shared fixture or command that it works for."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

from pytest_urlcontext.evidence.call import ApiError
from pytest_urlcontext.providers.request import ModelRequest
from pytest_urlcontext.recording.cassette_file import CassetteFile

if TYPE_CHECKING:
    from pytest_urlcontext.recording.quota import Quota


class RecorderOwner(Protocol):
    """The test, shared fixture or command whose calls a recorder handles."""

    @property
    def file(self) -> CassetteFile:
        """The owner's cassette."""

    def expects(self, error: ApiError, from_the_suite: bool) -> bool:
        """Say whether the owner asked for this error, which makes it a result.

        `from_the_suite` is whether the error is replayed from a recording that the suite had without us.
        """

    def quota(self) -> Quota:
        """Give the pace and the stops that live requests keep to."""

    def announce(self, message: str) -> None:
        """Show the user a message at once, such as the reason for a wait."""

    def failure(self, *lines: str) -> BaseException:
        """Make an exception that ends the owner's work, and that no client catches or retries."""

    def record_command(self) -> str:
        """Give the command line that records the owner's calls."""

    def lost_cassette(self, request: ModelRequest) -> list[str]:
        """Give the lines that name an unused cassette with this request in it, and the command that moves it."""
