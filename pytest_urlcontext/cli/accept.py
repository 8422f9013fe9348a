"""`urlcontext accept`: making pending recordings the cassettes."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from pathlib import Path

from pytest_urlcontext.cassette.contents import CassetteError
from pytest_urlcontext.check.folder import Folder
from pytest_urlcontext.check.targets import Target
from pytest_urlcontext.errors import InputError
from pytest_urlcontext.evidence.urls import normalise
from pytest_urlcontext.markers.expectation import counted
from pytest_urlcontext.recording.pending import FOLDER, Note, PendingFolder, sound_files
from pytest_urlcontext.report.text import listed, visible
from pytest_urlcontext.report.wording import change_line
from pytest_urlcontext.scrubbing.secrets import Secrets, without_secrets


def accept(names: Sequence[str], rootdir: Path | None) -> int:
    """Accept the named tests and pages, or else all that held, and give the exit code. Raises InputError."""
    folder = PendingFolder((rootdir or _nearest_root()).absolute())
    try:
        notes = folder.notes()
        in_question = notes if names else _of_the_latest_model(notes)
        wanted = _named(names, notes, folder) if names else _those_that_held(in_question)
        along = _building_on(wanted, notes)
        wanted += along
        refusals = {id(note): why for note in wanted if (why := folder.why_not_acceptable(note))}
        refusals |= {id(note): "it failed, and builds on the same shared fixture" for note in along if not note.held}
        files = sound_files([(id(note) not in refusals, note.files) for note in wanted])
        accepted = {each.name for each in files}
        taken = [note for note in wanted if all(each.name in accepted for each in note.files)]
        folder.accept(files)
        _mark_pages(taken, folder)
        folder.remove(files)
    except CassetteError as error:
        raise InputError(str(error)) from None
    except OSError as error:
        raise InputError(f"{error.filename} cannot be changed: {error.strerror}") from None

    lines = _lines(taken) if notes else [f"nothing is pending in {folder.root / FOLDER}"]
    wanted_ids, taken_ids = set(map(id, wanted)), set(map(id, taken))
    if not names:
        left = [_name_of(note) for note in in_question if id(note) not in wanted_ids]
        lines += listed("left pending, since a test failed. To accept one all the same, name it:", left)
        others = [_name_of(note) for note in notes if note.swaps != in_question[0].swaps]
        lines += listed("left pending, from an earlier run on another model:", others)
    print(*map(visible, lines), sep="\n")
    for note in wanted:
        if id(note) not in taken_ids:
            why = refusals.get(id(note), "the recording of another test on its shared fixture was refused")
            print(visible(f"urlcontext: refused {_name_of(note)}: {why}. Run it live again"), file=sys.stderr)
    return 0 if len(taken) == len(wanted) else 1


def _nearest_root() -> Path:
    here = Path.cwd()
    return next((each for each in (here, *here.parents) if (each / FOLDER).is_dir()), here)


def _of_the_latest_model(notes: Sequence[Note]) -> list[Note]:
    """Leave out what an earlier run left with another --urlcontext-try, such as a trial that was given up."""
    latest = max(notes, key=lambda note: note.at, default=None)
    return [note for note in notes if latest and note.swaps == latest.swaps]


def _building_on(wanted: Sequence[Note], notes: Sequence[Note]) -> list[Note]:
    """Give the other tests whose cassettes would miss once the shared fixtures of `wanted` are accepted."""
    found: list[Note] = []
    while True:
        names = {each.name for note in (*wanted, *found) for each in note.files if each.set_up}
        taken = set(map(id, (*wanted, *found)))
        more = [
            note
            for note in notes
            if note.builds_on_its_fixtures and id(note) not in taken and any(each.name in names for each in note.files)
        ]
        if not more:
            return found
        found += more


def _those_that_held(notes: Sequence[Note]) -> list[Note]:
    sound = {each.name for each in sound_files([(note.held, note.files) for note in notes])}
    return [note for note in notes if all(each.name in sound for each in note.files)]


def _named(names: Sequence[str], notes: Sequence[Note], folder: PendingFolder) -> list[Note]:
    found: dict[int, Note] = {}
    for name in names:
        own = [note for note in notes if _is_named(note, without_secrets(name), folder)]
        if not own:
            raise InputError(f"nothing is pending for {name} in {folder.root / FOLDER}, so nothing was accepted")
        found |= {id(note): note for note in own}
    return list(found.values())


def _is_named(note: Note, name: str, folder: PendingFolder) -> bool:
    if note.page and normalise(name) == normalise(note.page.url):
        return True
    path, separator, rest = name.partition("::")
    from_the_root = folder.relative(Path(path).absolute()) + separator + rest
    starts = {name.rstrip("/"), from_the_root}
    return "." in starts or any(
        note.test == each or note.test.startswith((f"{each}::", f"{each}[", f"{each}/")) for each in starts
    )


def _mark_pages(notes: Sequence[Note], pending: PendingFolder) -> None:
    """Set or clear `# known` for each saved page."""
    folders: dict[Path, Folder] = {}
    for note in notes:
        if note.page:
            path = (pending.root / note.files[-1].cassette).parents[2]  # above cassettes/<module>/
            folders[path] = folder = folders.get(path) or Folder(path)
            folder.note(Target.of(note.page.url, Secrets()), note.page, is_news=True)
    for folder in folders.values():
        folder.write()


def _name_of(note: Note) -> str:
    return note.page.url if note.page else note.test


def _lines(notes: Sequence[Note]) -> list[str]:
    """Say what each accepted recording changes, and count them all."""
    lines = []
    for note in notes:
        changes = [change_line(change) for change in note.changes if change.kind != "unstable"]
        if changes or not note.held:
            lines += [
                f"{_name_of(note)}, from {note.at.date()}: {note.summary}",
                *(f"  - {change}" for change in changes),
            ]
        if not (note.held or note.page):
            lines.append("  It failed on this recording, and will fail at replay unless you have changed the test.")
    lines.append(f"accepted {counted(len(notes), 'recording')}")
    moves = dict.fromkeys(swap.new for note in notes for swap in note.swaps)
    if moves:
        lines.append(
            f"To use them, set the model to {' or '.join(moves)} in urlcontext_model, a marker, your app or pages.txt."
        )
    return lines
