"""Watching what a wide fixture makes of the keys that are not set, and lending it placeholders.

Such a fixture outlives the test that sets it up, so its placeholders are never written to the environment.
"""

from __future__ import annotations

import gc
import subprocess
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from types import FunctionType, ModuleType
from typing import Any

from pytest_urlcontext.client.credentials import (
    Environment,
    environment_as,
    is_asked_by_dotenv,
    lacking_keys,
    no_placeholders,
    placeholder_credentials,
)
from pytest_urlcontext.scrubbing.secrets import PLACEHOLDER, HandedOut

_MOST_OBJECTS_SEARCHED = 2000


class _Lent(str):
    """A placeholder, or its variable's name, as met by code that goes through the whole environment."""


@dataclass
class KeyUse:
    """What one fixture did with the lacking keys. With `lends`, it finds a placeholder for each, and for `variables`."""

    lends: bool
    variables: frozenset[str] = frozenset()
    _asked: set[str] = field(default_factory=set)
    _was_lent: set[str] = field(default_factory=set)
    _removed: set[str] = field(default_factory=set)
    _scanned: bool = False
    _took_credentials: bool = False

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Watch the fixture's set-up or teardown, which runs inside the context."""
        with ExitStack() as stack:
            stack.enter_context(no_placeholders())
            stack.enter_context(environment_as(_WatchedEnvironment))
            if self.lends:
                stack.enter_context(placeholder_credentials(self._note_credentials))
                stack.enter_context(_keeping_placeholders_from_children())
            _WATCHING.append(self)
            stack.callback(_WATCHING.pop)
            yield

    def _note_credentials(self) -> None:
        self._took_credentials = True

    def mattered(self, value: object) -> bool:
        """Say whether the fixture, which gave `value`, may have come out otherwise with placeholders or without."""
        if self._took_credentials or self._asked:
            return True
        return self._scanned and (not self.lends or _holds_a_placeholder(value))


_WATCHING: list[KeyUse] = []
"""The fixtures that are running, with the innermost last."""


class _WatchedEnvironment(Environment):  # type: ignore[misc]
    """The environment as the running fixture sees it."""

    def _real(self, name: str) -> str | None:
        try:
            return str(super().__getitem__(name))
        except KeyError:
            return None

    def _lacking(self) -> list[str]:
        if not _WATCHING:
            return []
        use = _WATCHING[-1]
        lacking = [*lacking_keys(self._real), *(name for name in use.variables if not self._real(name))]
        return [name for name in lacking if name not in use._removed]

    def __getitem__(self, name: str) -> str:
        if name in self._lacking():
            use = _WATCHING[-1]
            if isinstance(name, _Lent):
                return _Lent(PLACEHOLDER)
            use._asked.add(name)
            if use.lends:
                use._was_lent.add(name)
                return PLACEHOLDER
        return str(super().__getitem__(name))

    def __contains__(self, name: str) -> bool:
        if is_asked_by_dotenv():
            return self._real(name) is not None
        return bool(super().__contains__(name))

    def __iter__(self) -> Iterator[str]:
        yield from super().__iter__()
        lacking = self._lacking()
        if lacking and _WATCHING[-1].lends:
            _WATCHING[-1]._scanned = True
            yield from (_Lent(name) for name in lacking if self._real(name) is None)

    def items(self) -> Any:
        """Give the variables. Settings classes find their fields so, and the standard library only its proxies."""
        caller = str(sys._getframe(1).f_globals.get("__name__")).partition(".")[0]
        if caller not in sys.stdlib_module_names and self._lacking():
            _WATCHING[-1]._scanned = True
        return super().items()

    def setdefault(self, name: str, value: str) -> str:
        if self._real(name) is None:
            self[name] = value
        return self[name]

    def __setitem__(self, name: str, value: str) -> None:
        use = _WATCHING[-1] if _WATCHING else KeyUse(lends=False)
        if isinstance(value, HandedOut):
            super().__setitem__(name, value)
            return
        if value == PLACEHOLDER and (isinstance(value, _Lent) or name in use._was_lent):
            # A value that the fixture has saved is being put back, and it was never there.
            if self._real(name) is not None:
                super().__delitem__(name)
            return
        was_lacking = set(self._lacking())
        super().__setitem__(name, value)
        use._asked -= was_lacking.difference(self._lacking())  # the fixture has found that key by itself

    def __delitem__(self, name: str) -> None:
        if name in self._lacking() and self._real(name) is None and _WATCHING[-1].lends:
            _WATCHING[-1]._removed.add(name)
        else:
            super().__delitem__(name)


@contextmanager
def _keeping_placeholders_from_children() -> Iterator[None]:
    """Take the placeholders out of a copy of the environment that is handed to a new process."""
    real_init = subprocess.Popen.__init__

    def init(*args: Any, **kwargs: Any) -> None:
        if kwargs.get("env"):
            kwargs["env"] = {name: value for name, value in kwargs["env"].items() if not isinstance(value, _Lent)}
        real_init(*args, **kwargs)

    subprocess.Popen.__init__ = init  # type: ignore[method-assign]
    try:
        yield
    finally:
        subprocess.Popen.__init__ = real_init  # type: ignore[method-assign]


def _holds_a_placeholder(value: object) -> bool:
    """Say whether a placeholder is among the objects nearest to `value`, such as the fields of an app's settings."""
    waiting = deque([value])
    for _ in range(_MOST_OBJECTS_SEARCHED):
        if not waiting:
            break
        each = waiting.popleft()
        if type(each) in (str, _Lent) and each == PLACEHOLDER:
            return True
        if not issubclass(type(each), type | ModuleType | FunctionType):
            waiting.extend(gc.get_referents(each)[:_MOST_OBJECTS_SEARCHED])
    return False
