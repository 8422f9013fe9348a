"""Finding and migrating the files that earlier releases wrote."""

from __future__ import annotations

import ast
import hashlib
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import combinations, product
from pathlib import Path
from tempfile import TemporaryDirectory

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.cassette.loading import load_cassette
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.redaction import is_a_credential, redact_urls
from pytest_urlcontext.evidence.urls import normalise

_MOST_SECRETS_IN_A_NAME = 6
_SIGNATURE_START = "\n\n# "
_SIGNATURE = _SIGNATURE_START + "`urlcontext check` wrote this, and leaves it alone once you edit it ({}).\n"


def cassette_name_spellings(name: str, scrubbed: str) -> list[str]:
    """Give `scrubbed`, which is `name` as we scrub it today, and then `name` with ever more of its secrets left in.

    An earlier release took out only the credentials of URLs, and knew fewer of them.
    """
    if scrubbed == name:
        return [name]
    parameters = _secret_parameters_in(name)[:_MOST_SECRETS_IN_A_NAME]
    choices = [spared for count in range(len(parameters) + 1) for spared in combinations(parameters, count)]
    return [scrubbed, *(_redacted_but_for(spared, name) for spared in choices), name]


def _secret_parameters_in(text: str) -> list[str]:
    found = set()

    def note(name: str, value: str) -> bool:
        if is_a_credential(name, value):
            found.add(name)
        return False

    redact_urls(text, is_secret=note)
    return sorted(found)


def _redacted_but_for(spared: tuple[str, ...], text: str) -> str:
    return redact_urls(text, is_secret=lambda name, value: name not in spared and is_a_credential(name, value))


@contextmanager
def migrated_folder(path: Path, dry_run: bool) -> Iterator[Path]:
    """Give the folder of `check --save` in today's form. A dry run converts a copy. Raises InputError.

    0.2 wrote a module with a test function for each page, and signed it. Once edited, that is the user's own module.
    """
    with TemporaryDirectory() as scratch:
        try:
            signed = [each for each in sorted(path.glob("test*_urls.py")) if _is_signed(_source_of(each))]
            was_cut_short = not any(path.glob("*.py")) and any(path.glob("cassettes/test*_urls/test_*.yaml"))
            if signed or was_cut_short:
                if dry_run:
                    path = shutil.copytree(path, Path(scratch, path.resolve().name))
                _convert(path, path / signed[0].name if signed else None)
        except OSError as error:
            raise InputError(f"cannot write in {path}: {error.strerror}") from None
        yield path


def _convert(path: Path, module: Path | None) -> None:
    """Copy the cassettes to today's names, write the list, and then delete the old ones, so that a kill loses nothing."""
    from pytest_urlcontext.cassette.saving import write_whole
    from pytest_urlcontext.check.folder import Folder, stored_calls
    from pytest_urlcontext.check.targets import Target, distinct_targets
    from pytest_urlcontext.check.verdict import page_result

    folder = Folder(path, module)
    source = _source_of(module) if module else ""
    texts = _texts_in(source)
    cassettes = _cassettes_by_page(folder.cassettes, has_several_models="url_context_model" in texts)
    moves = {old: folder.cassette_of(Target(url, url, url), model) for (url, model), old in cassettes.items()}
    for old, new in moves.items():
        if not new.exists():
            write_whole(new, old.read_bytes())
            shutil.copystat(old, new)
    targets = distinct_targets(dict.fromkeys(_urls_in(source), ""))
    if targets:
        recorded = {model for _, model in cassettes}
        models = [text for text in texts if text in recorded]
        folder.begin(targets, models, read_as=[])
        for target, model in product(targets, models):
            calls, _ = stored_calls(folder.cassette_of(target, model), target)
            folder.note(target, page_result(target.shown, model, calls), is_news=True)
        folder.write()
    for old in moves.keys() - moves.values():
        old.unlink()


def _source_of(module: Path) -> str:
    return module.read_text("utf-8", "replace")


def _cassettes_by_page(folder: Path, has_several_models: bool) -> dict[tuple[str, str], Path]:
    """Give each cassette that 0.2 saved, under its normalised URL and its model."""
    found = {}
    # A page may have a file from a run with one model and another from a run with several. The module's own comes last.
    for path in sorted(folder.glob("test_*.yaml"), key=lambda path: ("[" in path.stem) == has_several_models):
        with suppress(CassetteError):  # its page is then asked again, and the file stays
            cassette = load_cassette(path, path.name)
            calls = cassette.calls() if cassette else []
            model = cassette.label.model if cassette and cassette.label else None
            if model and calls and len(calls[0].requested_urls) == 1:
                found[normalise(calls[0].requested_urls[0]), model] = path
    return found


def _is_signed(source: str) -> bool:
    unsigned = source.rpartition(_SIGNATURE_START)[0]
    return source == unsigned + _SIGNATURE.format(hashlib.sha256(unsigned.encode()).hexdigest()[:8])


def _nodes_in(source: str) -> list[ast.AST]:
    with suppress(SyntaxError, ValueError):
        return sorted(ast.walk(ast.parse(source)), key=lambda node: getattr(node, "lineno", 0))
    return []


def _texts_in(source: str) -> list[str]:
    constants = [node.value for node in _nodes_in(source) if isinstance(node, ast.Constant)]
    return list(dict.fromkeys(each for each in constants if isinstance(each, str)))


def _urls_in(source: str) -> list[str]:
    """Give the URL of each `fetch` and `sample`."""
    calls = [node for node in _nodes_in(source) if isinstance(node, ast.Call) and node.args]
    arguments = [call.args[0] for call in calls if getattr(call.func, "attr", None) in ("fetch", "sample")]
    return [each.value for each in arguments if isinstance(each, ast.Constant) and isinstance(each.value, str)]
