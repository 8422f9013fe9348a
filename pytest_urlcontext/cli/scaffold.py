"""`urlcontext init`: a first spec that is green with no key."""

from __future__ import annotations

import shlex
from pathlib import Path

from pytest_urlcontext.errors import InputError

_EXAMPLE = Path(__file__).with_name("example")
_SPEC = "test_url_context_example.py"


def init(folder: Path) -> int:
    # The spec has another suffix in the package, so that no test run collects it there.
    sources = {folder / _SPEC: _EXAMPLE / f"{_SPEC}.txt"}
    sources |= {folder / "cassettes" / Path(_SPEC).stem / each.name: each for each in sorted(_EXAMPLE.glob("*.yaml"))}
    if taken := [str(target) for target in sources if target.exists() or target.is_symlink()]:
        raise InputError(f"{taken[0]} exists already, so nothing was written")
    try:
        for target, source in sources.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            with target.open("xb") as file:
                file.write(source.read_bytes())
            print(f"wrote {target}")
    except OSError as error:
        raise InputError(f"cannot write {error.filename}: {error.strerror}") from None
    spec = shlex.quote(str(folder / _SPEC))
    print(f"\nReplay it, with no key:\n  pytest {spec}")
    print(f"Then record your own, with GEMINI_API_KEY set:\n  pytest {spec} --record-mode=rewrite")
    return 0
