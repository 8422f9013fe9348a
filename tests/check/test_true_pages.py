"""A page with the status SUCCESS is read only if the model got the page."""

import json
import re
import threading

import pytest

from pytest_urlcontext.check.site.page_text import PageText
from tests.support.project import KEY, shows
from tests.support.replies import claude, claude_page, gemini, model_in, urls_in
from tests.support.service import Reply
from tests.support.site import PROSE, asked, redirect

CLAUDE = "--model=claude-sonnet-4-6"
SHELL = "<title>Docs</title><noscript>Enable JavaScript</noscript><div id=root></div><script src=a.js></script>"
LOGIN = "<h1>Sign in</h1><form><input name=user><input type=password></form>"
MENU = "<nav>" + "".join(f"<a href=/{n}>The page of subject {n}</a>" for n in range(100)) + "</nav>"
SECTIONS = [(f"Part {n}", " ".join(f"Fact {n} of kind {k} is told here." for k in range(40))) for n in range(10)]
LONG = f"{MENU}<main>{''.join(f'<h2>{title}</h2><p>{text}</p>' for title, text in SECTIONS)}</main><footer>Bye</footer>"


def markdown(sections):
    return "\n\n".join(f"## [{title}](#a)\n\n{text.replace('kind', '**kind**')}" for title, text in sections)


@pytest.fixture
def gives(project, monkeypatch):
    """Has the service read each page for that many tokens, or on Claude with that text."""
    monkeypatch.setenv("ANTHROPIC_API_KEY", KEY)

    def give(amount):
        if isinstance(amount, str):
            pytest.importorskip("anthropic")

        def respond(seen):
            if isinstance(amount, str):
                return claude(*(block for url in urls_in(seen) for block in claude_page(url, amount)))
            return gemini(*urls_in(seen), tokens=amount)

        project.service.respond = respond

    return give


def result_of(check, url, *options):
    code, output = check(url, "--explain", "--json", *options)
    (result,) = json.JSONDecoder().raw_decode(output)[0]["results"]
    assert code == int(result["state"] != "read")
    return result


@pytest.mark.parametrize(
    ("page", "others", "cause"),
    [
        (SHELL, None, "it has next to no text without its scripts: 0 characters"),
        (f"{MENU}<main><p>Loading...</p></main><script></script>", None, "it has next to no text"),
        ("<h1>Our app</h1><div id=app></div><script></script>", None, "it has next to no text"),
        ("<div id=x><p>Loading application...</p></div><script></script>", None, "it has next to no text"),
        (LOGIN, None, 'it is a login page: it says "Sign in"'),
        ("<h1>Log in to Acme</h1><button>Continue with SSO</button>", None, "it is a login page"),
        (f"<h1>Oops! That page can't be found.</h1><p>{'We are sorry. ' * 20}", None, "for a missing address"),
        (redirect("/other"), LOGIN, "it is a login page"),
        (redirect("http://127.0.0.1:9/sso/start", 302), None, "it is a login page: it redirects to http://127.0.0.1:9"),
        (Reply("", 401), None, "it is a login page: 401"),
        (Reply("", 404), None, "it is the site's page for a missing address: 404"),
        (
            f"<h1>404 - Page not found</h1>{MENU.replace('nav', 'dialog')}",
            None,
            "it is the site's page for a missing address: it says",
        ),
        ("<p>Oops, @ is gone. Ref 17</p>", "<p>Oops, @ is gone. Ref 18</p>", "a made-up address gives the same"),
    ],
)
def test_a_stand_in_is_empty_only_if_the_service_gave_next_to_nothing(project, site, check, gives, page, others, cause):
    def respond(seen):
        reply = page if seen.path == "/docs/a" else others or Reply("Not here", 404)
        return Reply(reply.replace("@", seen.path), content_type="text/html") if isinstance(reply, str) else reply

    site.respond, url = respond, f"{site.url}/docs/a"
    gives(90)
    result = result_of(check, url)
    assert (result["state"], result["statuses"], asked(project)) == ("empty", ["SUCCESS"], [url])
    assert cause in result["likely_causes"][0]
    gives(2000)
    assert result_of(check, url)["state"] == "read"
    gives("Nothing.")
    assert result_of(check, url, CLAUDE)["state"] == "empty"


@pytest.mark.parametrize(
    "page",
    [
        PROSE,
        f"{MENU}<main><h1>News</h1></main><script></script>",
        "<div>Version 2 is out.</div><script></script>",
        f"<h1>404 Not Found</h1><p>{'The API gives this for an unknown id. ' * 9}",
        f"<h1>Text fields</h1><input type=password><p>{'This one hides what you type. ' * 9}",
        "<h1>Handling 404 Not Found</h1><p>Try again.</p>",
        f"<body><header>{LOGIN}</header><h1>News</h1></body>",
        Reply("# News", content_type="text/markdown"),
        Reply(b"%PDF", content_type="application/pdf"),
    ],
)
def test_a_small_count_alone_proves_nothing(site, check, gives, page):
    site.pages["/a"] = page
    gives(63)
    assert result_of(check, f"{site.url}/a")["state"] == "read"


def test_a_front_page_that_any_address_leads_to_is_still_a_page(site, check, gives):
    site.respond = lambda seen: Reply("<h1>Home</h1>", 200, "text/html") if seen.path == "/a/" else redirect("/a/")
    gives(63)
    assert [result_of(check, site.url + path)["state"] for path in ("/a/", "/a/gone")] == ["read", "empty"]


def test_a_page_that_we_cannot_fetch_is_read_on_the_services_word_and_that_is_said(site, check, gives):
    site.always(Reply(SHELL, 403, "text/html"))
    gives(63)
    code, output = check(f"{site.url}/a", "--explain")
    assert (code, "1 read URL not compared with the page itself: the site answers 403" in output) == (0, True)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (markdown(SECTIONS[:3]), '3,829 of 12,769 characters (30%), and stops under "Part 2"'),
        (markdown(SECTIONS[:8]) + "\n[Content truncated]", 'and stops under "Part 7"'),
        (
            "Please wait while we load it.",
            '29 characters ("Please wait while we load it."), and the site serves us 12,769',
        ),
        ("Sign in to continue. " + "These are our terms. " * 80, "the model got next to none of the page"),
        (markdown(SECTIONS), None),
        (markdown(SECTIONS[:2] + SECTIONS[7:]), None),
        (markdown(SECTIONS[:1]) + " Another version of the page goes on otherwise." * 99, None),
    ],
    ids=["its start", "with a notice", "a few words", "a wall", "whole", "no middle", "another version"],
)
def test_a_text_that_stops_well_before_the_pages_end_is_cut(project, site, check, gives, text, words):
    site.pages["/a"] = LONG
    gives(text)
    result = result_of(check, f"{site.url}/a", CLAUDE)
    assert (result["state"], len(project.service.seen)) == ("cut" if words else "read", 1)
    assert [words in cause for cause in result["likely_causes"]] == ([True] if words else [])


def test_neither_repeats_nor_a_menu_of_its_headings_hide_where_a_copy_stops():
    assert PageText.of_html(PROSE.encode(), None).reach_of("Words that a reader came for. " * 5).chars == 148
    menu = " ".join(f"{title} {text[:20]}" for title, text in SECTIONS)
    assert PageText.of_html(LONG.encode(), None).reach_of(f"{menu} {markdown(SECTIONS[:4])[:-600]}").heading == "Part 3"


def test_a_list_of_links_at_the_end_is_not_missed():
    page = f"<p>{SECTIONS[0][1]}</p>{MENU.replace('nav', 'div')}"
    assert PageText.of_html(page.encode(), None).reach_of(SECTIONS[0][1]).lacking <= 1


def test_a_batch_has_no_count_for_a_page_so_a_shell_is_asked_alone(project, site, check, gives):
    site.pages = {"/a": PROSE, "/b": PROSE, "/shell": SHELL}
    gives(90)
    code, output = check(*(site.url + path for path in site.pages), "--explain", "--batch=20")
    assert (code, "2 of 3 URLs read, 1 empty" in output) == (1, True)
    assert [len(urls_in(seen)) for seen in project.service.seen] == [3, 1]


def test_every_output_names_the_state(project, site, check, cli, gives):
    site.pages = {"/a": PROSE, "/shell": SHELL}
    gives(90)
    reports = [f"--report=r.{suffix}" for suffix in ("md", "html", "csv", "json")]
    output = check(f"{site.url}/a", f"{site.url}/shell", "--explain", "--save=pages", *reports)[1]
    assert re.search(r"^empty +90 +\[1\] +http\S+/shell$", output, re.MULTILINE)
    assert f"{site.url}/a  (we fetched 1,499 characters)" in output
    for suffix in ("md", "html"):
        text = (project.path / f"r.{suffix}").read_text()
        assert ("1 of 2 URLs read, 1 empty (1 known)" in text, "s text is about 374" in text) == (
            True,
            True,
        )
    (totals,) = project.json("r.json")["by_model"]
    assert (totals["urls"], totals["succeeded"], totals["success_rate"]) == (2, 1, 0.5)
    assert ",empty,SUCCESS,90," in (project.path / "r.csv").read_text()
    assert re.search(r"/shell +empty +empty +0 of 2", cli("history", "r.json", "pages")[1])


@pytest.mark.parametrize(
    ("page", "bad", "good", "options", "state"),
    [
        (SHELL, 90, 2000, [], "empty"),
        (SHELL, 90, 2000, ["--times=2"], "empty"),
        (LONG, markdown(SECTIONS[:3]), markdown(SECTIONS), [CLAUDE], "cut"),
    ],
    ids=["empty", "samples", "cut"],
)
def test_a_saved_page_keeps_its_state_until_the_model_gets_it(
    project, site, check, cli, gives, page, bad, good, options, state
):
    site.pages["/a"], url = page, f"{site.url}/a"
    pages = project.path / "pages/pages.txt"
    gives(bad)
    assert check(url, "--explain", "--save=pages", *options)[0] == 1
    marked = pages.read_text()
    assert f"{url}  # known: {state}: " in marked
    project.replay("pages").assert_outcomes(xfailed=1)
    project.live("pages", "--urlcontext-verify").assert_outcomes(xfailed=1)
    assert (cli("accept", url)[0], check("--save=pages", "--refresh")[0], pages.read_text()) == (0, 1, marked)
    site.seen.clear()
    pages.write_text(re.sub("  # known:.*", "", marked))
    shows(project.replay("pages"), f"{url} was not read: {state}")
    project.live("pages", "--urlcontext-verify").assert_outcomes(failed=1)
    gives(good)
    night = project.live("pages", "--urlcontext-verify")
    assert (night.ret, f"change: {url}: {state} -> SUCCESS" in night.outlines, site.seen) == (0, True, [])
    pages.write_text(marked)
    assert (check("--save=pages", "--refresh=failed")[0], "# known:" in pages.read_text()) == (0, False)
    assert "shortfall" not in project.cassette().read_text()


def test_a_cut_page_stays_cut_at_night_whether_the_model_gets_less_or_a_little_more(project, site, check, gives):
    site.pages["/a"] = LONG
    gives(markdown(SECTIONS[:3]))
    check(f"{site.url}/a", "--explain", "--save=pages", CLAUDE)
    for sections in (1, 4):
        gives(markdown(SECTIONS[:sections]))
        project.live("pages", "--urlcontext-verify").assert_outcomes(xfailed=1)


def test_a_trial_counts_an_empty_page_as_unread_and_moves_the_known_pages_too(project, site, check, cli):
    site.pages = {"/a": PROSE, "/shell": SHELL}

    def respond(seen):
        (url,) = urls_in(seen)
        return gemini((url, "ERROR" if "gone" in url else "SUCCESS"), tokens=90, version=model_in(seen))

    project.service.respond = respond
    check(*(f"{site.url}/{name}" for name in ("a", "shell", "gone")), "--explain", "--save=pages", "--model=old")
    project.live("pages", "--urlcontext-try=new").stdout.fnmatch_lines(["  old *1 of 3 *", "  new *1 of 3 *"])
    assert "accepted 3 recordings" in cli("accept")[1]
    project.replay("pages", "--urlcontext-model=new").assert_outcomes(passed=1, xfailed=2)


def test_a_refresh_fetches_an_empty_page_again_so_that_a_short_one_counts_as_mended(project, site, check, gives):
    site.pages["/a"] = SHELL
    gives(90)
    check(f"{site.url}/a", "--explain", "--save=pages")
    site.pages["/a"] = "<h1>News</h1>"
    assert "fetch up to 1 page" in check("--save=pages", "--refresh=failed", "--dry-run")[1]
    assert check("--save=pages", "--refresh=failed")[0] == 0
    project.replay("pages").assert_outcomes(passed=1)


def test_a_page_that_becomes_a_shell_is_a_regression_that_can_be_accepted(project, site, check, cli, gives):
    site.pages["/a"], url = PROSE, f"{site.url}/a"
    gives(250)
    check(url, "--explain", "--save=pages")
    site.pages["/a"] = SHELL
    code, output = check("--explain", "--save=pages", "--refresh")
    assert (code, f"regression: {url}: SUCCESS -> empty" in output) == (1, True)
    project.replay("pages").assert_outcomes(passed=1)
    cli("accept", url)
    project.replay("pages").assert_outcomes(xfailed=1)


def test_only_a_result_that_was_saved_today_is_set_beside_todays_page(project, site, check, gives):
    site.pages = {"/new": SHELL, "/old": SHELL}
    gives(90)
    assert (check(f"{site.url}/new", f"{site.url}/old", "--save=pages")[0], site.seen) == (0, [])
    (old,) = project.path.glob("pages/cassettes/*/*_old-*")
    old.write_text(re.sub("date: .*", "date: 2026-01-02", old.read_text()))
    asked(project)
    assert "fetch up to 1 page from the site" in check("--save=pages", "--explain", "--dry-run")[1]
    code, output = check("--save=pages", "--explain")
    assert (code, site.visited, asked(project)) == (1, ["/new"], [])
    assert "1 read URL not compared with the page itself: a result from an earlier day" in output
    project.replay("pages").assert_outcomes(passed=1, xfailed=1)


def test_our_fetches_go_four_at_a_time_and_sound_pages_do_not_use_up_the_limit(project, site, check, monkeypatch):
    monkeypatch.setattr("pytest_urlcontext.check.site.fetching.MOST_FETCHED", 12)
    under_way, counts = [], []

    def respond(seen):
        under_way.append(seen)
        counts.append(len(under_way))
        threading.Event().wait(0.2)
        under_way.pop()
        return Reply(SHELL if seen.path == "/shell" else PROSE, content_type="text/html")

    site.respond = respond
    project.service.respond = lambda seen: gemini(*urls_in(seen), tokens=90 if b"shell" in seen.body else 2000)
    output = check(*(f"{site.url}/{n}" for n in range(16)), f"{site.url}/shell", "--explain", "--jobs=16")[1]
    assert (max(counts), len(counts), "16 of 17 URLs read, 1 empty" in output) == (4, 13, True)
    assert "4 read URLs not compared with the page itself: we did not look" in output


def test_a_sites_control_characters_do_not_reach_the_list(project, site, check, gives):
    site.pages["/a"] = LONG.replace("Part 2", "Part\x1b[2J\u202e 2")
    gives(markdown(SECTIONS[:3]))
    check(f"{site.url}/a", f"{site.url}/b\x1b\x9b\u202e", "--explain", "--save=pages", CLAUDE)
    text = (project.path / "pages/pages.txt").read_text()
    assert ("Part\\x1b[2J" in text, "/b%1B" in text, text.replace("\n", "").isprintable()) == (True, True, True)


@pytest.mark.parametrize("page", ["<h1>Sign in</h1><button>Go</button>", "<h1>Page not found</h1>"])
def test_no_part_of_a_credential_is_left_where_a_quote_of_the_page_is_cut_off(project, site, check, gives, page):
    secret = "made-up-0123456789-secret"
    site.always(Reply(f"{page}<p>You asked with the share code {secret}", content_type="text/html"))
    gives(90)
    code, output = check(f"{site.url}/a?token={secret}", "--explain", "--save=pages")
    written = output + "".join(path.read_text() for path in project.path.glob("pages/**/*.*"))
    assert (code, "You asked with the share code" in written, secret[:10] in written) == (1, True, False)
