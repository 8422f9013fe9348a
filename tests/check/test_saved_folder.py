"""Living with the folder that `--save` leaves."""

import pytest

from tests.support.project import shows
from tests.support.replies import TOO_MANY, A, B, C, error, gemini, model_in, quota, urls_in
from tests.support.service import Reply
from tests.support.site import asked

BROKEN = "https://example.com/broken"
VERIFY = ("pages", "--urlcontext-verify")


def serving(version=None, **tokens):
    """Reads each page for the tokens that are given under its last word, or 4,000. With 0 it fails."""

    def respond(seen):
        (url,) = urls_in(seen)
        count = tokens.get(url.rpartition("/")[2], 0 if url == BROKEN else 4000)
        return gemini((url, "SUCCESS" if count else "ERROR"), tokens=count or 150, version=version or model_in(seen))

    return respond


@pytest.fixture
def pages(project, check):
    project.service.respond = serving(b=900)
    assert check(A, B, BROKEN, "--save=pages")[0] == 1
    asked(project)
    return project.path / "pages/pages.txt"


def entries(path):
    return [line for line in path.read_text().splitlines() if line.startswith("http")]


def test_it_holds_a_plain_list_and_replays_whatever_the_projects_settings(project, pages):
    assert entries(pages) == [A, B, f"{BROKEN}  # known"]
    project.ini("urlcontext_model = other", "urlcontext_cassette_dir = elsewhere", "urlcontext_tool_parts = true")
    result = project.replay("pages", "--urlcontext-prune")
    result.assert_outcomes(passed=2, xfailed=1)
    shows(result, "gemini-3.8-flash: 2 of 3 URLs read, 1 not read (1 known)")
    assert len(project.cassettes()) == 3


def test_saving_adds_and_only_prune_drops(project, check, pages):
    assert (check(C, "--save=pages")[0], asked(project), len(entries(pages))) == (0, [C], 4)
    assert "--prune would drop 2 pages" in check(A, C, "--save=pages", "--prune", "--dry-run")[1]
    assert len(entries(pages)) == 4
    assert (check(A, C, "--save=pages", "--prune", key="")[0], entries(pages), len(project.cassettes())) == (
        0,
        [A, C],
        2,
    )


def test_the_users_edits_to_the_list_and_the_module_are_kept(project, check, pages):
    module = project.path / "pages/test_pages_urls.py"
    module.write_text(edited := module.read_text() + "# Ours.\n")
    text = pages.read_text().replace("  # known", "").replace(f"{B}\n", f"# A remark.\n{C}  # for the launch\n")
    pages.write_text(text.replace("\n", "\r\n"), encoding="utf-16")
    project.replay("pages").assert_outcomes(passed=1, failed=2)
    assert (check("--save=pages", "--refresh=failed")[0], asked(project)) == (1, [BROKEN] * 4 + [C])
    assert (pages.read_text(), module.read_text()) == (text, edited)
    result = project.replay("pages")
    result.assert_outcomes(passed=2, failed=1)
    shows(result, f"{BROKEN} was not read: ERROR", 'To let that pass, put "# known" after it in pages/pages.txt')


def test_the_cassette_of_a_page_that_the_user_took_out_can_be_pruned(project, check):
    check(A, B, "--save=pages")
    pages = project.path / "pages/pages.txt"
    pages.write_text(pages.read_text().replace(f"{B}\n", ""))
    project.replay("pages", "--urlcontext-prune").assert_outcomes(passed=1)
    assert project.cassette().name.startswith("example_com_a-")


@pytest.mark.parametrize(
    ("text", "words"), [("", "lists no page"), (f"{A}\nsee the docs", "line 2: 'see the docs' is not one URL")]
)
def test_a_list_that_cannot_be_used_is_an_error(project, check, pages, text, words):
    pages.write_text(text)
    result = project.replay("pages")
    assert (result.ret, words in result.stdout.str(), check("--save=pages")[0]) == (2, True, 2)


@pytest.mark.parametrize(
    ("today", "options", "line"),
    [
        ({"a": 0}, [], f"regression: {A}: SUCCESS -> ERROR"),
        ({"a": 1999}, [], f"regression: {A}: tool tokens 4,000 -> 1,999 (-50%)"),
        ({"a": 2000}, [], f"regression: {A}: tool tokens 4,000 -> 2,000 (-50%)"),
        ({"a": 2100}, [], f"change: {A}: tool tokens 4,000 -> 2,100 (-48%)"),
        ({"a": 9000}, [], f"regression: {A}: tool tokens 4,000 -> 9,000 (+125%)"),
        ({"b": 200}, [], f"regression: {B}: tool tokens 900 -> 200 (-78%)"),
        ({"a": 300, "version": "gemini-3.8-flash-002"}, [], f"regression: {A}: tool tokens 4,000 -> 300 (-92%)"),
        ({"broken": 4000}, [], f"change: {BROKEN}: ERROR -> SUCCESS"),
        ({"a": 3000}, ["--urlcontext-token-tolerance=0.2"], f"regression: {A}: tool tokens 4,000 -> 3,000 (-25%)"),
        ({"a": 1000}, ["--urlcontext-token-tolerance=0.8"], f"change: {A}: tool tokens 4,000 -> 1,000 (-75%)"),
        ({"a": 0}, ["--urlcontext-model=new"], f"regression: {A}: SUCCESS -> ERROR"),
        ({"a": 300}, ["--urlcontext-model=new"], "  urlcontext accept"),
        ({"a": 0}, ["--urlcontext-try=new"], "new: 1 of 3 URLs read, 2 not read (1 known)"),
    ],
)
def test_the_nightly_run_fails_only_on_a_page_that_is_lost(project, pages, today, options, line):
    before = project.snapshot(), pages.read_text()
    project.service.respond = serving(**{"b": 900} | today)
    result = project.live(*VERIFY, *options)
    assert line in result.outlines
    assert (result.ret, project.snapshot(), pages.read_text()) == (
        int(today.get("a") == 0 or "regression" in line),
        *before,
    )


@pytest.mark.parametrize("reply", [quota("Day"), error(404, "NOT_FOUND")])
def test_an_outage_or_a_retired_model_passes_no_page_not_even_a_known_one(project, pages, reply):
    project.service.always(reply)
    project.live(*VERIFY).assert_outcomes(failed=3)


def test_a_rejected_page_is_known_too(project, check):
    project.service.always(TOO_MANY)
    check(A, "--save=pages")
    project.replay("pages").assert_outcomes(xfailed=1)


def test_a_refresh_says_what_changed_and_moves_the_marks(project, check, cli, pages):
    project.service.respond = serving(a=0, b=900, broken=2000)
    code, output = check("--save=pages", "--refresh")
    assert f"change: {BROKEN}: ERROR -> SUCCESS\nregression: {A}: SUCCESS -> ERROR\n1 regression, 1 change" in output
    assert (code, entries(pages), f"  urlcontext accept {A}\n" in output) == (1, [A, B, BROKEN], True)
    project.replay("pages").assert_outcomes(passed=3)
    assert (cli("accept", A)[0], entries(pages)) == (0, [f"{A}  # known", B, BROKEN])
    project.replay("pages").assert_outcomes(passed=2, xfailed=1)


def test_a_refresh_that_a_quota_cuts_short_loses_nothing_and_goes_on_with_the_oldest(project, check, pages):
    working = project.service.respond
    project.service.respond = lambda seen: working(seen) if len(project.service.seen) % 2 else quota("Day")
    for _ in range(3):
        check("--save=pages", "--refresh", "--jobs=1")
        project.replay("pages").assert_outcomes(passed=2, xfailed=1)
    assert sorted(urls_in(seen)[0] for seen in project.service.seen[::2]) == [A, B, BROKEN]


def test_a_second_model_repeats_no_request_and_has_marks_of_its_own(project, check, pages):
    project.service.respond = serving(a=0, b=900)
    check("--save=pages", "--model=gemini-3.8-flash", "--model=new")
    assert [model_in(seen) for seen in project.service.seen] == ["new"] * 6
    assert entries(pages) == [f"{A}  # known on new", B, f"{BROKEN}  # known"]
    project.replay("pages").assert_outcomes(passed=3, xfailed=3)
    project.live(*VERIFY).assert_outcomes(passed=2, xfailed=3, failed=1)


def test_read_as_and_an_explanation_are_saved(project, check, site):
    gone, moved = f"{site.url}/gone", f"{site.url}/moved"
    project.service.respond = lambda seen: (
        gemini((moved, "ERROR"), B) if moved in urls_in(seen) else gemini((gone, "ERROR"))
    )
    check(moved, gone, "--save=pages", f"--read-as={B}", "--explain")
    project.replay("pages", "--urlcontext-report=r.md").assert_outcomes(passed=1, xfailed=1)
    assert "| `the site answers 404 Not Found` | 1 |" in (project.path / "r.md").read_text()


@pytest.mark.parametrize("variable", [None, "PREVIEW_SECRET"])
def test_a_url_whose_credential_was_scrubbed_is_never_sent_so(project, check, monkeypatch, variable):
    secret = "made-up-0123456789-secret"
    url = f"{A}?{'bypass' if variable else 'token'}={secret}"
    with monkeypatch.context() as patch:
        patch.setenv(variable or "UNRELATED", secret)
        check(url, "--save=pages")
        project.live(*VERIFY).assert_outcomes(**{"passed" if variable else "failed": 1})
    assert asked(project) == [url] * (2 if variable else 1)
    assert not any(secret in path.read_text() for path in (project.path / "pages").rglob("*.*"))
    project.replay("pages").assert_outcomes(passed=1)
    project.live(*VERIFY).stdout.fnmatch_lines(["Inconclusive: its URL's credential was not saved*"])
    assert (check("--save=pages", "--refresh")[0], asked(project)) == (3, [])


def test_a_listed_url_cannot_name_a_variable(project, check, monkeypatch):
    monkeypatch.setenv("DEPLOY_TOKEN", "made-up-0123456789-secret")
    check(A + "/${DEPLOY_TOKEN}", "--save=pages")
    project.live(*VERIFY).assert_outcomes(passed=1)
    assert "made-up" not in str(asked(project))


def test_a_renamed_folder_goes_on(project, check, pages):
    pages.parent.rename(project.path / "site")
    assert (check(C, "--save=site")[0], asked(project), len(list(project.path.glob("site/*.py")))) == (0, [C], 1)
    project.replay("site").assert_outcomes(passed=3, xfailed=1)


def test_a_mistyped_folder_is_named(check, pages):
    code, output = check("--save=page", "--refresh=failed")
    assert (code, "page has no saved pages" in output) == (2, True)


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_the_command_that_unmarks_a_page_works_from_the_folder_that_pytest_ran_in(project, check, monkeypatch):
    project.ini()
    monkeypatch.chdir(project.pytester.mkdir("docs"))
    project.service.respond = serving(a=0)
    check(A, "--save=pages")
    project.service.respond = serving()
    project.live(*VERIFY).stdout.fnmatch_lines(["*To unmark: urlcontext check --save pages --refresh failed"])


def test_a_page_that_the_user_marked_after_a_bad_night_fails_again_once_it_is_mended(project, check, pages):
    edit(pages, f"{A}\n", f"{A}  # known\n")
    assert (check("--save=pages")[0], entries(pages)[0]) == (1, f"{A}  # known")
    assert "marked known" not in project.replay("pages").stdout.str()
    project.live(*VERIFY).stdout.fnmatch_lines(["1 read URL still marked known*check --save pages --refresh failed"])
    asked(project)
    check("--save=pages", "--refresh=failed")
    assert (asked(project), entries(pages)[0]) == ([A, BROKEN], A)
    project.service.respond = serving(a=0, b=900)
    project.live(*VERIFY).assert_outcomes(passed=1, xfailed=1, failed=1)


def test_a_page_that_read_as_settles_loses_its_mark_and_the_pattern_its_credential(project, check):
    other = f"{B}?token=made-up-0123456789-secret"
    project.service.always(gemini((A, "ERROR"), other))
    check(A, "--save=pages")
    assert check("--save=pages", f"--read-as={other}")[0] == 0
    pages = project.path / "pages/pages.txt"
    assert (entries(pages), "made-up" in pages.read_text()) == ([A], False)
    project.replay("pages").assert_outcomes(passed=1)


@pytest.mark.parametrize("options", [["--times=1"], ["--refresh"]])
def test_a_mark_goes_by_the_whole_cassette_and_not_by_a_part_of_the_samples(project, check, options):
    project.service.queue = [gemini(A), gemini((A, "ERROR")), gemini(A), quota("Day")]
    check(A, "--times=2", "--save=pages")
    check("--save=pages", *options)
    project.replay("pages").assert_outcomes(xfailed=1)


def test_a_new_model_does_not_put_back_a_mark_that_the_user_took_away(project, check, pages):
    edit(pages, "  # known", "")
    output = check("--save=pages", "--model=gemini-3.8-flash", "--model=new")[1]
    assert (entries(pages)[2], 'delete its "# model:" line' in output) == (f"{BROKEN}  # known on new", True)
    edit(pages, "# model: gemini-3.8-flash\n", "")
    project.replay("pages").assert_outcomes(passed=2, xfailed=1)


def test_a_verify_asks_for_the_pages_that_check_never_got_to(project, check):
    project.service.queue = [gemini(A), quota("Day")]
    check(A, B, BROKEN, "--save=pages", "--jobs=1")
    project.replay("pages").assert_outcomes(passed=1, skipped=2)
    project.live(*VERIFY).assert_outcomes(passed=2, failed=1)


def test_what_the_user_edits_during_a_run_is_kept(project, check, pages):
    def respond(seen):
        if urls_in(seen) == [f"{C}/broken"]:
            edit(pages, f"{A}\n", f"# Ours.\n{A}/added\n")
            edit(pages, f"{BROKEN}  # known", f"{BROKEN}  # mend this")
        return gemini((urls_in(seen)[0], "ERROR" if b"broken" in seen.body else "SUCCESS"))

    project.service.respond = respond
    check(A, BROKEN, C, f"{C}/broken", "--save=pages", "--jobs=1")
    assert entries(pages) == [f"{A}/added", B, f"{BROKEN}  # mend this", C, f"{C}/broken  # known"]
    assert "# Ours." in pages.read_text()


def test_a_list_that_is_spoilt_during_a_run_is_not_overwritten(project, check, pages):
    def respond(seen):
        pages.write_text("half a line")
        return gemini(C)

    project.service.respond = respond
    code, output = check(C, "--save=pages")
    assert (code, "line 1" in output, pages.read_text(), len(project.cassettes())) == (2, True, "half a line", 4)


def test_explain_brings_its_own_finding_up_to_date_and_keeps_the_users_reason(project, check, site):
    ours, theirs = f"{site.url}/broken/1", f"{site.url}/broken/2"
    check(ours, theirs, "--save=pages", "--explain")
    pages = project.path / "pages/pages.txt"
    edit(pages, f"{theirs}  # known: the site answers 404 Not Found", f"{theirs}  # known: see ticket #12")
    site.always(Reply("", 410))
    check("--save=pages", "--explain")
    assert entries(pages) == [f"{ours}  # known: the site answers 410 Gone", f"{theirs}  # known: see ticket #12"]


def test_a_page_with_two_lines_is_pruned_and_a_remark_needs_no_space(project, check, pages):
    edit(pages, f"{A}\n", f"{A} #ours\n{B}/\n")
    assert (check(A, "--save=pages", "--prune")[0], entries(pages)) == (0, [f"{A}  # ours"])


@pytest.mark.parametrize("back", ["/login?next=%2Fbroken%3Ftoken%3D@", "/login/@"])
def test_a_credential_that_the_site_echoes_in_a_redirect_is_not_shown_or_saved(project, check, site, back):
    secret = "made-up-0123456789-secret"
    site.pages[f"/broken?token={secret}"] = Reply("", 302, headers={"Location": back.replace("@", secret)})
    output = check(f"{site.url}/broken?token={secret}", "--explain", "--save=pages", "--report=r.csv")[1]
    written = output + (project.path / "r.csv").read_text() + (project.path / "pages/pages.txt").read_text()
    assert ("it redirects: 302" in written, secret in written) == (True, False)


def test_a_page_that_has_moved_fails_until_the_list_has_its_new_url(project, check):
    check(A, "--save=pages")
    project.service.always(gemini(B))
    result = project.live(*VERIFY)
    result.assert_outcomes(failed=1)
    shows(result, f"The model read {B} in its place. If the page has moved, list that URL instead")
    edit(project.path / "pages/pages.txt", A, B)
    project.live(*VERIFY).assert_outcomes(passed=1)


def test_a_marked_page_that_is_still_a_shell_is_not_taken_for_mended(project, check, pages):
    edit(pages, f"{A}\n", f"{A}  # known\n")
    project.service.respond = serving(a=200, b=900)
    night = project.live(*VERIFY)
    assert (night.ret, "To unmark" in night.stdout.str()) == (0, False)


def test_a_refresh_that_is_cut_short_says_that_resuming_repeats_requests(project, check, pages):
    project.service.always(quota("Day"))
    outputs = [check(C, "--save=pages")[1], check("--save=pages", "--refresh")[1]]
    assert [("to resume" in each, "the others again" in each) for each in outputs] == [(True, False), (True, True)]
