"""Finding a site's pages, and explaining the unread ones."""

import gzip
import json

import pytest

from pytest_urlcontext.check.site.explaining import explain
from pytest_urlcontext.check.site.fetching import Fetcher
from pytest_urlcontext.check.site.visitor import Robots, Visitor
from pytest_urlcontext.check.targets import Target, sections_of
from pytest_urlcontext.evidence.result import FINDINGS
from pytest_urlcontext.scrubbing.secrets import Secrets
from tests.support.project import KEY
from tests.support.replies import gemini, urls_in
from tests.support.service import Reply
from tests.support.site import PROSE, Site, asked, redirect, sitemap


def listed(check, *options):
    code, output = check("--dry-run", "--json", *options, key="")
    return code, json.JSONDecoder().raw_decode(output)[0]["urls"]


@pytest.mark.parametrize(
    "files",
    [
        {
            "/robots.txt": "Sitemap: @/index.xml",
            "/index.xml": sitemap("@/1.gz", "@/index.xml", index=True),
            "/1.gz": "ALL",
        },
        {"/robots.txt": "sitemap: /blog.xml", "/blog.xml": sitemap("@/blog/post"), "/docs/sitemap.xml": "ALL"},
        {"/sitemap.xml": redirect("/moved.xml"), "/moved.xml": "ALL"},
        {
            "/robots.txt": PROSE,
            "/sitemap.xml": PROSE,
            "/llms.txt": "# Docs\n- [A](docs/a)\n- [B](/docs/b): [blog](/blog)",
        },
        {"/sitemap-index.xml": sitemap("@/0.xml", index=True), "/0.xml": "ALL", "/llms.txt": "- [A](/docs/a)"},
        {"/docs/sitemap_index.xml": sitemap("@/0.xml", index=True), "/0.xml": "ALL"},
        {"/docs/llms.txt": "- [A](a)\n- [B][b]\n\n[b]: ./b"},
    ],
)
def test_the_pages_under_an_address_are_found(site, check, files):
    everything = sitemap("@/docs/a", "@/docs/b", "@/docs-old/c", "@/blog/post")
    for path, page in files.items():
        text = page.replace("ALL", everything).replace("@", site.url) if isinstance(page, str) else page
        site.pages[path] = gzip.compress(text.encode()) if path.endswith(".gz") else text
    assert listed(check, "--site", f"{site.url}/docs") == (0, [f"{site.url}/docs/a", f"{site.url}/docs/b"])


@pytest.mark.parametrize(
    "second", ["missing", "another host", "a redirect to another host", "cut off", "a page", "slow"]
)
def test_a_sitemap_that_is_not_read_exits_3_at_best_and_no_other_host_is_visited(project, site, check, second):
    with Site() as other:
        url = f"{other.url}/2.xml" if second == "another host" else f"{site.url}/2.xml"
        site.pages = {
            "/sitemap.xml": sitemap(f"{site.url}/1.xml", url, index=True),
            "/1.xml": sitemap(f"{site.url}/a"),
            "/2.xml": {
                "a redirect to another host": redirect(f"{other.url}/2.xml"),
                "cut off": sitemap(f"{site.url}/b")[:-4],
                "a page": PROSE,
                "slow": Reply(sitemap(), delay=3),
            }.get(second, Reply("", 404)),
        }
        timeout = ["--timeout=1"] if second == "slow" else []
        code, output = check("--site", site.url, "--report=r.md", *timeout)
        assert (code, asked(project), other.seen) == (3, [f"{site.url}/a"], [])
    assert all(f"the input was not read whole: {url}" in text for text in (output, (project.path / "r.md").read_text()))
    assert check("--site", site.url, "--save=pages", "--prune", *timeout)[0] == 2


def test_a_site_with_no_list_is_bad_input(site, check):
    code, output = check("--site", site.url)
    assert (code, "it has no sitemap and no llms.txt" in output) == (2, True)


def test_our_requests_say_who_we_are_and_carry_no_credential(project, site, check, monkeypatch):
    (project.path / "netrc").write_text("default login me password from-netrc")
    monkeypatch.setenv("NETRC", str(project.path / "netrc"))
    site.pages["/list.txt"] = f"{site.url}/broken"
    check("--from", f"{site.url}/list.txt", "--explain")
    assert site.visited == ["/list.txt", "/broken", "/robots.txt"]
    for seen in site.seen:
        assert seen.headers["User-Agent"].startswith("pytest-urlcontext/")
        assert (KEY in str(seen.headers), seen.headers["Authorization"]) == (False, None)


def test_a_host_that_only_a_download_lists_is_not_visited(site, check):
    with Site() as other:
        site.pages["/list.txt"] = f"{other.url}/broken"
        assert "you did not name its host" in check("--from", f"{site.url}/list.txt", "--explain")[1]
        assert other.seen == []


@pytest.mark.parametrize(
    ("url", "may"),
    [
        ("https://www.example.com/b", True),
        ("http://EXAMPLE.com:80", True),
        ("https://example.com:8443/", False),
        ("https://docs.example.com/", False),
        ("https://example.com@other.test/", False),
        ("ftp://example.com/", False),
    ],
)
def test_which_hosts_are_a_named_ones_twins(url, may):
    visitor = Visitor(timeout=1)
    visitor.allow(["http://example.com/a"])
    assert visitor.may_visit(url) == may


ROBOTS = (
    "User-agent: *\nDisallow: /barred/by-all\n\nUser-agent: Google-Extended\nDisallow: /b*red/\nAllow: /barred/but$"
)


@pytest.mark.parametrize(
    ("path", "page", "cause"),
    [
        ("/gone", Reply("", 410), "the site answers 410 Gone"),
        ("/moved", redirect("/fine", 308), "it redirects: 308 to @/fine"),
        (
            "/login",
            redirect("http://127.0.0.1:9/", 302),
            "it redirects to a host that you did not name: 302 to http://127.0.0.1:9/",
        ),
        ("/circle", redirect("/circle"), "it redirects in a circle, or more than 10 times"),
        ("/barred/by-all", PROSE, "robots.txt bars Google-Extended: Disallow: /b*red/"),
        ("/barred/but", PROSE, "the site serves it to us: 200, text/html, 1.5 kB"),
        (
            "/archive",
            Reply(b"PK", content_type="application/zip"),
            "its type is none that the tool reads: application/zip",
        ),
        (
            "/shell",
            f"<div id=app>Loading</div><script>{PROSE}</script>",
            "it has next to no text without its scripts: 7 characters",
        ),
        ("/short", "<h1>News</h1><script></script>", "the site serves it to us: 200, text/html, 0.0 kB"),
        (
            "/cdn",
            Reply(PROSE, content_type="text/html", headers={"CF-Ray": "8a1"}),
            "the site serves it to us: 200, text/html, 1.5 kB, through Cloudflare, "
            "whose rules for bots may keep the model's fetcher out",
        ),
        ("/huge", lambda: b"x" * 35_000_000, "it is over the 34 MB that the tool reads: 35.0 MB"),
    ],
    ids=lambda value: value if str(value).startswith("/") else "",
)
def test_an_unread_page_is_explained(project, site, check, path, page, cause):
    site.pages = {path: page() if callable(page) else page, "/fine": PROSE, "/robots.txt": ROBOTS}
    project.service.respond = lambda seen: gemini((urls_in(seen)[0], "SUCCESS" if b"/read" in seen.body else "ERROR"))
    code, output = check(site.url + path, f"{site.url}/read", "--explain", "--json")
    unread, read = json.JSONDecoder().raw_decode(output)[0]["results"]
    assert (code, read["outcome"]) == (1, "passed")
    assert cause.replace("@", site.url) in unread["likely_causes"]
    assert cause.startswith(FINDINGS)


@pytest.mark.parametrize(
    ("robots", "rule"),
    [
        ("User-agent: Google\nDisallow: /", None),
        ("User-agent: Google-Extended-Two\nDisallow: /", None),
        ("User-agent: Google\nAllow: /\n\nUser-agent: *\nDisallow: /a", "Disallow: /a"),
        ("User-agent: Other\nuser-agent: google-extended/1.0 # AI\nDisallow: /", "Disallow: /"),
        (Reply("", 503), "it answers 503, which bars every page"),
        (Reply("", 404), None),
    ],
)
def test_robots_txt_names_an_agent_by_its_whole_token_and_a_5xx_bars_all(site, robots, rule):
    site.pages["/robots.txt"] = robots
    visitor = Visitor(timeout=5)
    visitor.allow([site.url])
    assert Robots(site.url, visitor).rule_against("Google-Extended", f"{site.url}/a") == rule


@pytest.mark.parametrize(("model", "is_unreadable"), [("gemini-3.8-flash", False), ("claude-sonnet-5", True)])
def test_a_type_is_judged_by_the_tool_that_was_asked(site, model, is_unreadable):
    site.pages["/logo"] = Reply(b"PNG", content_type="image/png")
    visitor = Visitor(timeout=5)
    visitor.allow([site.url])
    (cause,) = explain(Fetcher(visitor), Target.of(f"{site.url}/logo", Secrets()), model)
    assert (cause.summary == "its type is none that the tool reads") == is_unreadable


def test_a_sitemaps_address_given_as_a_page_gets_a_hint(check):
    assert "--from https://example.com/sitemap.xml" in check("https://example.com/sitemap.xml", "--dry-run")[1]


def test_a_sample_is_spread_over_the_sections_and_is_the_same_each_time(check):
    urls = [
        f"https://example.com/docs/{section}/{n}"
        for section, size in (("api", 200), ("guide", 5), ("faq", 2))
        for n in range(size)
    ]
    _, picked = listed(check, *urls, "--sample=6")
    assert [url.split("/")[4] for url in picked] == ["api", "api", "guide", "guide", "faq", "faq"]
    assert sorted(listed(check, *reversed(urls), "--sample=6")[1]) == sorted(picked)
    assert listed(check, *urls, "--include=*/guide/*", "--include=*/faq/*", "--exclude=*/1")[1] == [
        url for url in urls[200:] if not url.endswith("/1")
    ]


def test_a_section_is_the_first_folder_below_what_the_pages_share():
    urls = [f"https://a.test/docs/{path}" for path in ("", "about", "api", "api/x", "api/y/z")] + ["https://b.test/c"]
    assert list(sections_of(urls).values()) == ["a.test/docs/"] * 2 + ["a.test/docs/api/"] * 3 + ["b.test/c/"]


@pytest.mark.parametrize(
    "second",
    [
        "",
        "Service unavailable",
        '{"error": "See https://status.example.com/"}',
        sitemap("@/my page"),
        sitemap("www.example.com/b"),
        "<urlset><sitemap><loc>@/3.xml</loc></sitemap></urlset>",
        "<urlset><loc>@/b</loc></urlset>",
        sitemap("@/my map.xml", index=True),
    ],
)
def test_a_sitemap_whose_pages_are_lost_despite_a_200_is_not_whole_and_prunes_nothing(project, site, check, second):
    site.pages = {
        "/sitemap.xml": sitemap(f"{site.url}/1.xml", f"{site.url}/2.xml", index=True),
        "/1.xml": sitemap(f"{site.url}/a"),
        "/2.xml": sitemap(f"{site.url}/b"),
    }
    assert check("--site", site.url, "--save=pages")[0] == 0
    site.pages["/2.xml"] = second.replace("@", site.url)
    assert check("--site", site.url, "--save=pages")[0] == 3
    assert (check("--site", site.url, "--save=pages", "--prune")[0], len(project.cassettes())) == (2, 2)


@pytest.mark.parametrize(("second", "paths"), [(sitemap(), ["/a"]), ("@/b\n", ["/a", "/b"])])
def test_a_sitemap_may_be_empty_or_plain_text(site, check, second, paths):
    site.pages = {
        "/robots.txt": "Sitemap: /1.xml\nSitemap: /2",
        "/1.xml": sitemap(f"{site.url}/a"),
        "/2": second.replace("@", site.url),
    }
    assert listed(check, "--site", site.url) == (0, [site.url + path for path in paths])


def test_a_robots_txt_that_is_cut_off_may_name_more_sitemaps(site, check):
    site.pages = {"/robots.txt": "#\n" * 300_000 + "Sitemap: /2.xml", "/sitemap.xml": sitemap(f"{site.url}/a")}
    assert listed(check, "--site", site.url) == (3, [f"{site.url}/a"])


def test_a_folders_own_sitemap_adds_to_the_sites(site, check):
    front, page = f"{site.url}/docs/", f"{site.url}/docs/a"
    site.pages = {"/sitemap.xml": sitemap(front), "/docs/sitemap.xml": sitemap(front, page)}
    assert listed(check, "--site", front) == (0, [front, page])


def test_two_addresses_may_share_a_sitemap(site, check):
    pages = [f"{site.url}/docs/a", f"{site.url}/blog/b"]
    site.pages["/sitemap.xml"] = sitemap(*pages, f"{site.url}/shop/c")
    assert listed(check, "--site", f"{site.url}/docs", "--site", f"{site.url}/blog") == (0, pages)


def test_a_site_that_keeps_us_out_is_not_said_to_lack_a_sitemap(site, check):
    site.always(Reply("", 403))
    code, output = check("--site", site.url)
    assert (code, "sitemap.xml cannot be read: the site answers 403 Forbidden" in output) == (2, True)


def test_a_lists_password_is_not_passed_on_to_the_model(project, site, check):
    site.pages["/llms.txt"] = "- [A](a)"
    check("--from", site.url.replace("://", "://me:made-up-password@") + "/llms.txt")
    assert (asked(project), site.seen[0].headers["Authorization"][:6]) == ([f"{site.url}/a"], "Basic ")


def test_a_list_that_names_further_lists_or_nothing_gets_a_hint(project, check):
    (project.path / "list.txt").write_text("https://example.com/api/llms.txt")
    (project.path / "empty.txt").touch()
    output = check("--from=list.txt", "--from=empty.txt", "--dry-run")[1]
    assert ("--from https://example.com/api/llms.txt" in output, "empty.txt has no URL" in output) == (True, True)


def test_an_llms_txt_of_others_is_followed_and_what_lies_outside_is_counted(site, check):
    site.pages = {
        "/llms.txt": "- [API](/docs/api/llms.txt)\n- [Blog](/blog/llms.txt)\n- [Theirs](http://127.0.0.1:9/llms.txt)",
        "/docs/api/llms.txt": "- [A](a.md)\n- [Up](/llms.txt)\n- [More](v2/llms.txt)",
        "/docs/api/v2/llms.txt": "- [B](b.md)",
        "/blog/llms.txt": "- [C](c.md)\n- [D](d.md)",
    }
    pages = [f"{site.url}/docs/api/a.md", f"{site.url}/docs/api/v2/b.md"]
    assert listed(check, "--site", f"{site.url}/docs") == (0, pages)
    assert "left out 3 links outside the address" in check("--site", f"{site.url}/docs", "--dry-run")[1]
    for broken in (Reply("", 404), PROSE, ""):
        site.pages["/docs/api/v2/llms.txt"] = broken
        assert listed(check, "--site", f"{site.url}/docs") == (3, pages[:1])
