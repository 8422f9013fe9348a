import datetime
import os
import re
import shutil
from functools import cache

import pytest
from markdown_it import MarkdownIt

from pytest_urlcontext.evidence.result import Result
from pytest_urlcontext.evidence.turn import turns_of
from pytest_urlcontext.report.document import build_report
from pytest_urlcontext.report.figures import figures_of
from pytest_urlcontext.report.html import to_html
from pytest_urlcontext.report.markdown import to_markdown
from tests.support.calls import call
from tests.support.replies import A, B, gemini

HOSTILE = (
    "javascript:alert(1)//<img src=x onerror=alert(1)>|a\\|`b``[c](javascript:d)@someone\x1b[31m\u202e\n::error::x"
)


@cache
def many(count):
    def result(n, model):
        urls = [f"https://example.com/a-rather-long-path-to-a-page/{n}/{each}" for each in range(n % 20 + 1)]
        status = "ERROR" if model == "new" and n % 3 == 0 else "SUCCESS"
        made = call(gemini((urls[0], status), *urls[1:], tokens=1000 * len(urls) + n), *urls)
        calls = [made.model_copy(update={"model": model})]
        return Result(
            test=f"tests/test_pages.py::test_page[{n}]",
            model=model,
            outcome="passed",
            calls=calls,
            sources=["replayed"],
        )

    return build_report([result(n, model) for n in range(count) for model in ("old", "new")], ["old", "new"], 0.1)


@cache
def html_of(count):
    return to_html(many(count))


@pytest.fixture
def hostile(project):
    project.write("""
        @expect_status("SUCCESS")
        @pytest.mark.parametrize("name", ["<b>|`"])
        def test_it(url_context, name): url_context.self_report(A)
    """)
    project.ini("  ignore::UserWarning")  # the SDK quotes an unknown status in a warning of its own
    project.service.queue = [gemini(HOSTILE, text=HOSTILE, version=HOSTILE, finish=HOSTILE)]
    project.record()
    project.service.queue = [gemini((HOSTILE, HOSTILE), (A, "ERROR"), text=HOSTILE, version="<i>")]
    return project.record("--urlcontext-report=report.md", "--urlcontext-report=report.html", mode="rewrite")


def test_the_json_report(project):
    project.service.queue = [gemini(A, (B, "ERROR"), tokens=985_000, version="gemini-2.5-flash"), gemini(A)]
    project.write("""
        def test_known(url_context): url_context.fetch([A, B])
        @urlcontext("no-such-model")
        def test_unknown(url_context): url_context.fetch(A)
    """)
    project.record()
    path = project.cassettes()[0]
    today = datetime.datetime.now(datetime.UTC).date()
    path.write_text(path.read_text().replace(str(today), str(today - datetime.timedelta(days=30))))
    project.replay("--urlcontext-report=out/report.json", "--urlcontext-report=out/report.md")
    report = project.json("out/report.json")
    known, unknown = report["by_model"]
    assert (report["format"], report["outcomes"], report["calls"]["replayed"]) == (1, {"passed": 2}, 2)
    assert (known["success_rate"], known["tool_share"], known["model_versions"]) == (
        0.5,
        985_000 / 985_015,
        ["gemini-2.5-flash"],
    )
    assert known["estimated_cost_usd"] == pytest.approx(985_010 * 0.30e-6 + 5 * 2.50e-6, abs=1e-6)
    assert unknown["estimated_cost_usd"] is None
    assert (report["tests"][0]["cassette"]["origin"], report["tests"][0]["cassette"]["age_days"]) == ("recorded", 30)
    markdown = (project.path / "out/report.md").read_text()
    assert "| `no-such-model` | `unknown` | 1 of 1 (100%) | 1,000 | 98.5% | unknown |" in markdown
    assert "| passed | `1 SUCCESS, 1 ERROR` | 985,000 | recorded, 30 days old |" in markdown


def test_a_report_that_cannot_be_written_fails_the_run(project):
    project.write("def test_it(): pass")
    result = project.run("--urlcontext-report=test_it.py/report.json")
    assert result.ret == 1
    result.stdout.fnmatch_lines(["the report test_it.py/report.json was not written: *"])


def test_untrusted_text_stays_text_on_the_terminal_and_in_markdown(hostile, project, cli):
    for output in (hostile.stdout.str(), cli("show", "cassettes")[1]):
        assert "\\x1b[31m\\u202e\\n::error::x" in output
        assert not re.search("[\x1b\u202e]|^ *::", output, re.MULTILINE)
    html = MarkdownIt("commonmark").enable("table").render((project.path / "report.md").read_text())
    assert set(re.findall(r"<(\w+)", html)) == {
        "blockquote",
        "h2",
        "h3",
        "p",
        "table",
        "thead",
        "tbody",
        "tr",
        "th",
        "td",
        "code",
        "pre",
        "strong",
    }
    assert "onerror" in html
    assert not re.search("javascript|someone|`", re.sub("(?s)<code>.*?</code>", "", html))


def test_markdown_fits_a_pull_request_with_regressions_first():
    markdown = to_markdown(many(1000))
    assert len(markdown) < 65_536
    assert markdown.index("**regression**") < markdown.index("### Tests") < markdown.rindex("more; the JSON and HTML")


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium and not os.environ.get("URLCONTEXT_NEEDS_BROWSER"):
        pytest.skip("chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        # No name resolves, so neither the page nor the browser itself can reach a host.
        yield playwright.chromium.launch(executable_path=chromium, args=["--host-resolver-rules=MAP * ~NOTFOUND"])


def opened(browser, path, **options):
    page, requests = browser.new_page(**options), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    assert requests == [path.as_uri()]
    return page


@pytest.mark.parametrize("count", [8, 1000])
@pytest.mark.parametrize(
    ("scheme", "width", "background"), [("light", 1200, "255, 255, 255"), ("dark", 360, "15, 19, 24")]
)
def test_the_html_report_in_a_browser(browser, tmp_path, count, scheme, width, background):
    (tmp_path / "report.html").write_text(html_of(count), "utf-8")
    page = opened(browser, tmp_path / "report.html", color_scheme=scheme, viewport={"width": width, "height": 800})
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") == f"rgb({background})"
    assert page.locator("h2").all_inner_texts()[:2] == [
        "new beside old over the calls that both answered",
        "Changes against old",
    ]
    assert page.locator(".badge").first.inner_text() == "lost"
    assert page.locator(".changes:not(.beside) .badge").first.inner_text() == "regression"
    assert (page.locator(".grid tbody tr").count(), page.locator("circle").count()) == (count, 2 * count)
    page.locator(".changes a").first.click()
    assert "example.com/a-rather-long-path-to-a-page/0/0" in page.locator(":target").inner_text()
    assert page.locator(":target").is_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.close()


def test_untrusted_text_stays_text_in_a_browser(hostile, project, browser):
    page = opened(browser, project.path / "report.html")
    assert "<img src=x onerror=alert(1)>" in page.locator("body").inner_text()
    assert page.locator("img, script, b, i, a:not([href^='#'])").count() == 0
    page.close()


def test_a_cost_is_priced_at_the_calls_date():
    """The list price of this model doubles on 2027-01-01."""
    made = call(gemini(A, tokens=1_000_000, version="gemini-3.8-flash"), A)
    before, after = (
        figures_of("m", turns_of([made.changed(date=day)])).estimated_cost_usd
        for day in (datetime.date(2026, 12, 31), datetime.date(2027, 1, 1))
    )
    if before is None:
        pytest.skip("this genai-prices has no price for the model")
    assert after == pytest.approx(2 * before, rel=0.01)
