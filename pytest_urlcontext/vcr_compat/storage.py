"""Loading and saving through the serializer and the persister that a suite has given vcrpy."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from glob import escape
from pathlib import Path
from typing import Any

from vcr.serialize import deserialize, serialize
from vcr.serializers import jsonserializer, yamlserializer

from pytest_urlcontext.cassette import loading
from pytest_urlcontext.cassette.contents import Cassette, CassetteError, Exchange, Label
from pytest_urlcontext.cassette.formats import Notes, cassette_of, exchange_of, notes_in
from pytest_urlcontext.cassette.safe_yaml import BadYamlError, LimitError
from pytest_urlcontext.vcr_compat import vcr_objects

_STOCK_PERSISTERS = ("vcr.persisters.filesystem", "pytest_recording._vcr")


class SuiteStorage:
    """Loads and saves a cassette, through the suite's own serializer or persister if it has either.

    A file that we did not write is loaded just as it would be without us.
    """

    def __init__(self, serializer: Any, persister: Any) -> None:
        self._serializer = serializer
        is_stock = getattr(persister, "__module__", None) in _STOCK_PERSISTERS
        self._persister = None if is_stock else persister
        self.has_a_persister = self._persister is not None
        self.is_custom = self.has_a_persister or serializer not in (yamlserializer, jsonserializer)

    def load(self, path: Path, name: str) -> Cassette | None:
        """Read the cassette at `path`, or give None if there is none. Raises CassetteError."""
        if self._persister:
            _undo_interrupted_save(path)
        # Our own loader goes first, to learn who wrote the file and whether it is damaged.
        document: dict[str, Any] = {}
        read_by_us = None
        damage = None
        try:
            with suppress(FileNotFoundError), loading.naming(name):
                document = loading.document_of(loading.read_text(path, name))
                read_by_us = cassette_of(document)
        except CassetteError as error:
            damage = error
        went_through_the_suite = self.is_custom and notes_in(document.get("urlcontext")) is not None
        if read_by_us and read_by_us.label and not went_through_the_suite:
            return read_by_us
        if damage and not self.is_custom and (_is_labelled(path) or isinstance(damage.__cause__, LimitError)):
            raise damage
        try:
            return self._load_by_vcrpy(path, name)
        except CassetteError:
            if read_by_us:
                return read_by_us
            if damage and not self.is_custom:
                raise damage from damage.__cause__
            raise

    def save(self, path: Path, name: str, cassette: Cassette) -> None:
        """Write the cassette through the suite's own code. Raises CassetteError, and then leaves the old file."""
        from pytest_urlcontext.cassette import saving

        assert cassette.label is not None
        label = cassette.label.model_dump(mode="json", exclude_none=True)
        label["notes"] = [saving.notes_of(each, cassette.label) for each in cassette.exchanges]
        serializer = _LabellingSerializer(self._serializer, label)
        contents = _as_vcrpy_has_it(cassette.exchanges)
        if cassette.metadata:
            contents["metadata"] = cassette.metadata
        try:
            if self._persister:
                with _restoring_on_failure(path):
                    self._persister.save_cassette(str(path), contents, serializer=serializer)
                    _check_whole(self._load_by_vcrpy(path, "it"), cassette)
            else:
                text = serialize(contents, serializer)
                read_back = _cassette_from(deserialize(text, serializer), serializer)
                _check_whole(read_back, cassette)
                data = text if isinstance(text, bytes) else text.encode()
                saving.write_whole(path, saving.within_limit(data))
        except Exception as error:  # the suite's own code may raise anything
            culprit = "persister" if self._persister else "serializer"
            raise CassetteError(
                f"{name} was not written: the suite's {culprit} failed on it: {_in_one_line(error)}"
            ) from error

    def round_trip(self, exchanges: list[Exchange]) -> list[Exchange]:
        """Give exchanges as the suite's serializer would write them and read them back."""
        text = serialize(_as_vcrpy_has_it(exchanges), self._serializer)
        loaded = deserialize(text, self._serializer)
        return _cassette_from(loaded, _LabellingSerializer(self._serializer)).exchanges

    def _load_by_vcrpy(self, path: Path, name: str) -> Cassette | None:
        serializer = _LabellingSerializer(self._serializer)
        try:
            if self._persister:
                loaded = self._persister.load_cassette(str(path), serializer=serializer)
            else:
                loaded = deserialize(loading.read_text(path, name), serializer)
            return _cassette_from(loaded, serializer)
        except FileNotFoundError:  # which includes vcrpy's CassetteNotFoundError
            if self._persister and path.is_file():
                with loading.naming(name):
                    loading.check_text(path.read_text("latin-1"))
            return None
        except CassetteError:
            raise
        except BadYamlError as error:
            raise CassetteError(f"{name} {error}") from error
        except Exception as error:  # the suite's own code may raise anything
            raise CassetteError(f"{name} cannot be loaded by the suite's vcrpy: {_in_one_line(error)}") from error


class _LabellingSerializer:
    """A suite's serializer, with our label added on the way out and noted on the way in."""

    def __init__(self, serializer: Any, label: dict[str, Any] | None = None) -> None:
        self._serializer = serializer
        self._label = label
        self.found: Any = None
        """The label of the file that has been read, if it had one."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._serializer, name)

    def serialize(self, document: dict[str, Any]) -> Any:
        rest = {name: value for name, value in document.items() if name != "version"}
        return self._serializer.serialize({"urlcontext": self._label, **rest, "version": document.get("version", 1)})

    def deserialize(self, text: Any) -> Any:
        if isinstance(text, str):
            loading.check_text(text)
        document = self._serializer.deserialize(text)
        if isinstance(document, dict) and "urlcontext" in document:
            self.found = loading.check_document(document)["urlcontext"]
        return document


def _as_vcrpy_has_it(exchanges: list[Exchange]) -> dict[str, Any]:
    pairs = list(map(vcr_objects.to_pair, exchanges))
    return {"requests": [request for request, _ in pairs], "responses": [response for _, response in pairs]}


def _cassette_from(loaded: Any, serializer: _LabellingSerializer) -> Cassette:
    """Make a cassette of what vcrpy has loaded, and of the label that `serializer` found on the way."""
    requests, responses, *metadata = loaded
    label = Label.model_validate(serializer.found) if serializer.found else None
    all_notes = notes_in(serializer.found) or [{}] * len(requests)
    exchanges = []
    for request, response, notes in zip(requests, responses, all_notes, strict=True):
        as_stored = Exchange(vcr_objects.from_vcr_request(request), vcr_objects.from_vcr_response(response))
        decoded = vcr_objects.with_pair(as_stored, (request, response))
        exchange = exchange_of(decoded.request, decoded.response, Notes.model_validate(notes), label)
        if exchange.foreign:
            exchange = replace(exchange, vcr_pair=(request, response))
        exchanges.append(exchange)
    return Cassette(exchanges, label, metadata[0] if metadata else {})


def _check_whole(read_back: Cassette | None, cassette: Cassette) -> None:
    if read_back is None or len(read_back.exchanges) != len(cassette.exchanges):
        raise ValueError("what it wrote does not load back whole")


def _is_labelled(path: Path) -> bool:
    """Say whether a file starts with our label, even if the rest cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        return b"urlcontext" in file.read(32)
    return False


def _in_one_line(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]


def _backup_folder(path: Path) -> Path:
    return path.with_name(f".{path.name[:200]}.before")


def _files_of(path: Path) -> list[Path]:
    """Give the files that may hold the cassette at `path`. A persister may add a suffix of its own."""
    with_a_suffix = path.parent.glob(f"{escape(path.name)}.*")
    return [each for each in (path, *with_a_suffix) if each.is_file()]


@contextmanager
def _restoring_on_failure(path: Path) -> Iterator[None]:
    """Put a cassette's old files back if the block fails.

    A persister writes in place, so the old files are kept aside until the new ones have loaded back.
    """
    backup = _backup_folder(path)
    draft = backup.with_suffix(".tmp")
    shutil.rmtree(draft, ignore_errors=True)  # a killed run may have left one
    draft.mkdir(parents=True)
    for each in _files_of(path):
        shutil.copy2(each, draft)
    draft.rename(backup)
    try:
        yield
    except BaseException:
        _undo_interrupted_save(path)
        raise
    _discard(backup)


def _undo_interrupted_save(path: Path) -> None:
    """Put a cassette's old files back, if a save has left them in the backup folder."""
    backup = _backup_folder(path)
    if not backup.is_dir():
        return
    for each in _files_of(path):
        each.unlink()
    for each in backup.iterdir():
        shutil.copy2(each, path.parent)
    _discard(backup)


def _discard(backup: Path) -> None:
    """Delete a backup folder. It is renamed first, so that a half-deleted backup is never restored."""
    draft = backup.with_suffix(".tmp")
    backup.rename(draft)
    shutil.rmtree(draft)
