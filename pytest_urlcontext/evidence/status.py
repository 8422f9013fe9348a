"""The outcome of one attempt to read a URL."""

from __future__ import annotations

from enum import Enum, StrEnum
from functools import lru_cache

_PREFIX = "URL_RETRIEVAL_STATUS_"


class Status(StrEnum):
    """How an attempt to read a URL ended. A status is equal to its short name.

    `Status(value)` takes any letter case, the API's full name and the SDK's enum.
    A name unknown to us is kept as a status of its own, equal to none of the members below.
    """

    SUCCESS = "SUCCESS"
    ERROR = "ERROR"
    PAYWALL = "PAYWALL"
    UNSAFE = "UNSAFE"
    UNSPECIFIED = "UNSPECIFIED"
    NOT_REPORTED = "NOT_REPORTED"
    """Ours, not the API's: the URL was asked for and is absent from the response."""

    @classmethod
    def _missing_(cls, value: object) -> Status | None:
        text = value.value if isinstance(value, Enum) else value
        if not isinstance(text, str):
            return None
        name = text.strip().upper().removeprefix(_PREFIX)
        if name in cls.__members__:
            return cls[name]
        unknown = str.__new__(cls, name)
        unknown._name_ = unknown._value_ = name
        return unknown

    @property
    def known(self) -> bool:
        """Whether this is one of the members above, and not a name that is new to us."""
        return self.value in Status.__members__


status_named = lru_cache(maxsize=64)(Status)
"""A cached `Status(name)`. Every entry of a response needs one, and an enum is slow to look up by another spelling."""
