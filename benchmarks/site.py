"""`urlcontext check` on a site: how near its jobs come to the ideal, and how it grows."""

from __future__ import annotations

import os
import shutil
from collections import deque
from pathlib import Path

from benchmarks.runner import Cost, program, timed
from tests.support.replies import like_the_service
from tests.support.service import Reply, Service

_PAGES = 300
_SIZES = (1000, 2500, 5000, 10_000)


def measure(folder: Path) -> None:
    _check(folder, pages=1, jobs=1, delay=0)  # so that no timed run has to compile anything
    print(f"check on {_PAGES} pages, each of which takes the service a second")
    for jobs in (4, 16):
        seconds = _check(folder, _PAGES, jobs, delay=1).seconds
        ideal = _PAGES / jobs
        print(
            f"  {jobs:2} jobs: {seconds:5.1f} s, which is {seconds / ideal:.2f} times the ideal {ideal:g} s", flush=True
        )
    print("check with --save and three reports, against a service that answers at once")
    for pages in _SIZES:
        reports = [f"--report=report.{suffix}" for suffix in ("html", "md", "csv")]
        cost = _check(folder, pages, 4, 0, "--save=pages", *reports)
        each = cost.seconds * 1000 / pages
        print(f"  {pages:6,} pages: {cost.seconds:5.1f} s, {each:.1f} ms a page; {cost.megabytes:.0f} MB", flush=True)


def _check(folder: Path, pages: int, jobs: int, delay: float, *options: str) -> Cost:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    (folder / "list.txt").write_text("".join(f"https://example.com/docs/{n % 12}/{n}\n" for n in range(pages)))
    with Service(lambda seen: Reply(like_the_service(seen), delay=delay)) as service:
        service.seen = deque(maxlen=1)
        variables = {name: value for name, value in os.environ.items() if not name.startswith("GOOGLE_")}
        variables |= {"GEMINI_API_KEY": "not-a-real-key", "GOOGLE_GEMINI_BASE_URL": service.url}
        variables.pop("PYTHONDONTWRITEBYTECODE", None)
        command = [program("ours", "urlcontext"), "check", "--from=list.txt", "--yes", f"--jobs={jobs}", *options]
        return timed(command, folder, variables)
