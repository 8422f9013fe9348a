"""The report about pages, from `urlcontext check` and from its saved folder."""

import csv
import html
import re

import pytest

from tests.support.project import KEY
from tests.support.replies import A, B, error, gemini, quota, urls_in

SITE = "https://example.com/docs"
URLS = [f"{SITE}/{section}/{n}" for section, size in (("api", 10), ("guide", 4)) for n in range(size)]
COUNT = "gemini-3.8-flash: 11 of 14 URLs read, 2 not read, 1 read only under another URL (3 known)"


def respond(seen):
    (url,) = urls_in(seen)
    place = URLS.index(url)
    if place == 0:
        return gemini((url, "ERROR"), f"{SITE}/moved")
    return gemini((url, "PAYWALL" if place >= 12 else "SUCCESS"), tokens=1000 * place)


@pytest.fixture
def check(project, cli, monkeypatch):
    monkeypatch.setenv("GEMINI_API_KEY", KEY)
    return lambda *args: cli("check", *args)


def rows(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_check_and_the_saved_folder_write_the_same_report_with_the_terminals_count(project, check):
    project.service.respond = respond
    suffixes = ("md", "html", "csv")
    assert COUNT in check(*URLS, "--save=pages", "--tries=1", *(f"--report=check.{each}" for each in suffixes))[1]
    assert COUNT in project.replay("pages", *(f"--urlcontext-report=folder.{each}" for each in suffixes)).outlines
    markdown, page, _ = texts = [(project.path / f"check.{each}").read_text() for each in suffixes]
    *of_the_folder, table = [(project.path / f"folder.{each}").read_text() for each in suffixes]
    check("--save=pages", *(f"--report=again.{each}" for each in suffixes))
    assert [(project.path / f"again.{each}").read_text() for each in suffixes[:2]] == of_the_folder
    assert [line.rsplit(",", 3)[0] for line in texts[2].split("\n")] == [
        line.rsplit(",", 3)[0] for line in table.split("\n")
    ]
    first = rows(project.path / "folder.csv")[0]
    assert first["test"] == f"pages/test_pages_urls.py::test_page[{first['url']}]"
    assert all(COUNT in text for text in (markdown, page))
    assert re.findall(r"^\| `([^`]+)` \| (\d.*) \|$", markdown, re.MULTILINE) == [
        ("the service says that it is behind a paywall", "2"),
        ("another URL was read in its place", "1"),
        ("example.com/docs/guide/", "2 of 4 (50%)"),
        ("example.com/docs/api/", "9 of 10 (90%)"),
    ]
    largest, smallest = (
        markdown.partition(f"### {title} pages")[2].split("\n")[4] for title in ("Largest", "Smallest")
    )
    assert ("11,000 tool tokens" in largest, "1,000 tool tokens" in smallest) == (True, True)


@pytest.mark.parametrize("suffix", ["md", "html", "csv"])
def test_a_verify_reports_what_changed(project, check, suffix):
    check(A, B, "--save=pages")
    project.service.queue = [gemini((A, "ERROR"))]
    project.live("pages", "--urlcontext-verify", f"--urlcontext-report=r.{suffix}")
    assert "SUCCESS -> ERROR" in html.unescape((project.path / f"r.{suffix}").read_text())


def test_text_from_the_service_stays_text_and_no_cell_can_become_a_formula(project, check):
    project.service.always(error(400, "=1+1", "<script>x</script>;=cmd|'/c calc'!A1; @SUM(1)\n-2"))
    check(A, "+1.example/caf\u00e9", "--report=r.csv", "--report=r.html")
    cells = [piece for row in rows(project.path / "r.csv") for cell in row.values() for piece in cell.split(";")]
    assert [cell for cell in cells if cell.strip().startswith(("=", "+", "-", "@"))] == []
    assert ("'+1.example/caf\u00e9" in cells, "<script>" in (project.path / "r.html").read_text()) == (True, False)


def test_any_other_test_has_a_row_for_each_url_that_it_requested(project):
    project.write("def test_it(url_context): url_context.fetch([A, B + '/broken'])")
    project.record("--urlcontext-report=r.csv")
    assert [(row["url"], row["status"]) for row in rows(project.path / "r.csv")] == [
        (A, "SUCCESS"),
        (f"{B}/broken", "ERROR"),
    ]


@pytest.mark.parametrize("suffix", ["md", "html"])
def test_a_spent_quota_is_told_apart_from_what_changed(project, check, suffix):
    check(A, B, "--save=pages")
    project.service.queue = [gemini(A, tokens=1500), quota("Day")]
    project.live("pages", "--urlcontext-verify", f"--urlcontext-report=r.{suffix}")
    text = (project.path / f"r.{suffix}").read_text()
    changed, _, inconclusive = text.partition("What changed")[2].partition("Inconclusive")
    assert (A in changed, B in changed, "RESOURCE_EXHAUSTED" in inconclusive) == (True, False, True)
    assert "1 inconclusive, 1 change" in text


def test_the_sections_are_counted_and_their_names_can_wrap_at_a_slash(project, check):
    check(*URLS[9:11], "--report=r.html")
    page = (project.path / "r.html").read_text()
    assert ("in each of 2, the worst first" in page, "example.com/<wbr>docs/<wbr>api/" in page) == (True, True)


def test_every_output_says_which_results_came_from_the_folder_and_their_date(project, check, cli):
    check(A, "--save=pages")
    cassette = project.cassette()
    cassette.write_text(re.sub("date: .*", "date: 2026-01-02", cassette.read_text()))
    output = check(A, B, "--save=pages", *(f"--report=r.{each}" for each in ("md", "html", "csv", "json")))[1]
    for text in (output, (project.path / "r.md").read_text(), (project.path / "r.html").read_text()):
        assert "1 result came from the saved folder, recorded on 2026-01-02" in text
    for text in (output, (project.path / "r.html").read_text(), cli("history", "r.json")[1]):
        assert text.count("saved 2026-01-02") == 1
    assert [row["saved_on"] for row in rows(project.path / "r.csv")] == ["2026-01-02", ""]
    assert '"saved_on": "2026-01-02"' in check(A, "--save=pages", "--json")[1]


def test_a_tests_row_has_the_change_in_its_tokens(project):
    project.write("def test_it(url_context): url_context.fetch(A)")
    project.record()
    project.service.always(gemini(A, tokens=2600))
    project.live("--urlcontext-verify", "--urlcontext-report=r.csv")
    assert [row["change"] for row in rows(project.path / "r.csv")] == ["regression: tool tokens 1,000 -> 2,600 (+160%)"]
