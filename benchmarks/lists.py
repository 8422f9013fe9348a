"""`urlcontext check --dry-run` on each kind of list, to show that reading one is linear."""

from __future__ import annotations

from pathlib import Path

import openpyxl

from benchmarks.runner import program, timed

_SIZES = (5000, 50_000)
# What each file starts with, what it has for each URL, and what it ends with.
_KINDS = {
    "list.txt": ("", "{}\n", ""),
    "table.csv": ("Title,URL,Notes\n", "A page,{},Some words\n", ""),
    "llms.txt": ("# Docs\n\n", "- [A page]({}): some words\n", ""),
    "lines.md": ("", "[A page]({})\n", ""),
    "table.md": ("| title | url |\n|---|---|\n", "| A page | {} |\n", ""),
    "sitemap.xml": ("<urlset>", "<url><loc>{}</loc></url>", "</urlset>"),
    "feed.xml": ("<rss><channel>", "<item><link>{}</link></item>", "</channel></rss>"),
    "bookmarks.html": ("<!DOCTYPE NETSCAPE-Bookmark-file-1>\n<DL><p>\n", '<DT><A HREF="{}">A page</A>\n', "</DL>"),
}


def measure(folder: Path) -> None:
    folder.mkdir()
    print(f"{'seconds to read a list of':26}{_SIZES[0]:>7,}{_SIZES[1]:>8,}  times as long")
    for name in [*_KINDS, "book.xlsx"]:
        small, large = (_seconds(folder / name, size) for size in _SIZES)
        print(f"  {name:24}{small:7.1f}{large:8.1f}  {large / small:4.1f}", flush=True)


def _seconds(path: Path, size: int) -> float:
    urls = [f"https://example.com/docs/{n % 12}/{n}" for n in range(size)]
    if path.name in _KINDS:
        start, each, end = _KINDS[path.name]
        path.write_text(start + "".join(map(each.format, urls)) + end)
    else:
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for url in urls:
            sheet.append(["A page", url])
        book.save(path)
    return timed([program("ours", "urlcontext"), "check", f"--from={path.name}", "--dry-run"], path.parent).seconds
