import gzip
import io

import openpyxl
import pytest

from pytest_urlcontext.check.lists.reading import read_list
from pytest_urlcontext.errors import InputError
from tests.support.site import asked

URLS = ["https://example.com/a?x=1&y=2", "https://example.com/map/@1,2;3z", "https://example.com/wiki/B_(c)"]
A, B, C = URLS
LOCS = "".join(
    f"<url>\n<loc> {url.replace('&', '&amp;')}\n</loc><i:image><i:loc>{C}.png</i:loc></i:image></url>" for url in URLS
)
SITEMAP = f'<?xml version="1.0"?>\n<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">{LOCS}</urlset>'
FILES = {
    "list.txt": f"# Our pages\n\n {A}\u00a0\n{B}\n{C}\n",
    "one column.csv": f'Pages, by caf\u00e9\nURL\n{A}\n"{B}"\n{C}\n',
    "commas.csv": f'Our pages,,\n,,\nURL,Title,Visits\n{A},Caf\u00e9,1\n"{B}","Two,\nlines",2\n{C},Home,3\n',
    "semicolons.csv": f'Title;URL;Share\nCaf\u00e9;{A};1,5\nMap;"{B}";2,5\nHome;{C};3\n',
    "declared.csv": f"sep=|\n{A}|1\n{B}|2\n{C}|3\n",
    "no heading.csv": f'{A},Home\n"{B}",Map\n{C},Wiki\n',
    "tabs.txt": f"URL\tTitle\n{A}\tCaf\u00e9\n{B}\tMap\n{C}\tHome\n",
    "formulas.csv": "Link,n\n" + "".join(f'"=HYPERLINK(""{url}"",""go"")",1\n' for url in URLS),
    "llms.txt": f"# Site\n> About, and more.\n\n- [Caf\u00e9]({A}): one, two\n- <{B}>\n- See [it]({C.replace('_', chr(92) + '_')}).\n",
    "table.md": f"| page | n |\n|---|---|\n| {A} | 1 |\n| {B} | 2 |\n| {C} | 3 |\n",
    "sitemap.xml": SITEMAP,
    "references.md": f"[One][1], [{C}]({B}) and <a href='{C}'>three</a>.\n\n[1]: {A}\n",
    "rss.xml": f"<rss><channel><link>https://example.com</link><item><link><![CDATA[{A}]]></link><guid>{C}/1</guid></item>"
    f"<item><guid>{B}</guid></item><item><guid isPermaLink='false'>{B}/2</guid><link>{C}</link></item></channel></rss>",
    "atom.xml": "<feed xml:base='https://example.com/'><link href='/'/>"
    + "".join(
        f"<entry><link rel='edit' href='x'/><link href='{url[19:].replace('&', '&amp;')}'/></entry>" for url in URLS
    )
    + "</feed>",
    "bookmarks.html": "<!DOCTYPE NETSCAPE-Bookmark-file-1>\n<DL><p>"
    + "".join(f'<DT><A HREF="{url}" ICON_URI="{url}.ico">Caf\u00e9</A>\n' for url in URLS),
    "page": f"<html><base href='https://example.com/map/'><a href='{A.replace('&', '&amp;')}'><a href='#top'>"
    f"<a href='@1,2;3z'><a href='mailto:a@example.com'><img src='{A}.png'><a href='../wiki/B_(c)'>",
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(
    ("encoding", "line_end"),
    [
        ("utf-8", "\n"),
        ("utf-8-sig", "\r\n"),
        ("utf-16", "\r\n"),
        ("utf-16-be", "\n"),
        ("cp1252", "\r\n"),
        ("mac-roman", "\r"),
    ],
)
def test_files_as_people_save_them(name, encoding, line_end):
    text = FILES[name] if encoding.startswith("utf") else FILES[name].replace("\u00a0", "")
    data = text.replace("\n", line_end).encode(encoding)
    for given in (data, gzip.compress(data)):
        found = read_list(given, name)
        assert (found.urls, found.skipped) == (URLS, [])


def test_what_looks_like_a_url_is_shown_as_skipped():
    lines = [
        "www.example.com/a",
        "example.com",
        f"# {A}",
        "ftp://example.com/x",
        "https:/example.com",
        "[a](/docs/a.md)",
    ]
    lines += [f"![logo]({A})", "https://example.com/my file.pdf", "No link here.", f"{C} - the wiki"]
    found = read_list("\n".join(lines).encode(), "list.txt")
    assert found.urls == [C]
    assert [each.partition(":")[0] for each in found.skipped] == [f"line {n}" for n in range(1, 9)]


LAUGHS = (
    '<?xml version="1.0"?><!DOCTYPE u [<!ENTITY a "https://example.com/">]><urlset><url><loc>&a;</loc></url></urlset>'
)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"<?xml version='1.0'?><svg/>", "no sitemap or feed"),
        (gzip.compress(b"https://example.com/a" * 9, mtime=0)[:-9], "is cut off"),
        (LAUGHS.encode(), "none is expanded"),
        (SITEMAP[:-9].encode(), "is not well-formed XML"),
        (b"PK\x03\x04...", "save the sheet as CSV"),
        (
            "x\nhttps://example.com/caf\u00e9".encode("cp1252"),
            "the URL on line 2 has a letter that depends on its encoding",
        ),
        (f"{A},Home\n{C},Wiki\n".encode(), "may be a table with no heading"),
    ],
)
def test_a_message_names_the_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        read_list(data, "the standard input")


def test_a_sitemap_that_declares_its_encoding():
    text = "<?xml version='1.0' encoding='ISO-8859-1'?><urlset><url><loc>https://example.com/caf\u00e9</loc></url></urlset>"
    assert read_list(text.encode("latin-1"), "x").urls == ["https://example.com/caf\u00e9"]


def test_a_byte_order_mark_wins_over_a_named_encoding():
    assert read_list(A.encode("utf-16"), "x", "cp1252").urls == [A]


def test_a_named_encoding():
    assert read_list("https://example.com/caf\u00e9".encode("cp1252"), "x", "cp1252").urls == [
        "https://example.com/caf\u00e9"
    ]


@pytest.mark.parametrize(
    ("name", "text", "urls"),
    [
        ("x.txt", "# One, two\n@?ids=1,2\n@?ids=3,4\n@/c # a note", ["@?ids=1,2", "@?ids=3,4", "@/c"]),
        ("x.csv", "URL,Tags,Note\n@/a,x;y,a b\n@/b,x;z,c d", ["@/a", "@/b"]),
        ("x.csv", "URL|Score|Note\n@/a|1,5|a b\n@/b|2,5|c d", ["@/a", "@/b"]),
        ("x.csv", "My pages\n@/a,Home\n@/b,About", ["@/a", "@/b"]),
        ("x.csv", "URL,Title,Note\n@/a,Home\n@/b,About", ["@/a", "@/b"]),
        ("x.md", "See\n@/a.\n[E](@/Inc.) and [@/b](@/b)", ["@/a", "@/Inc.", "@/b"]),
        ("x.json", '["@/a","@/b"]', ["@/a", "@/b"]),
        ("x.xml", "<urlset><url><loc>@/a b</loc></url><url><loc>@/c.</loc></url></urlset>", ["@/c."]),
    ],
)
def test_where_a_url_ends(name, text, urls):
    found = read_list(text.replace("@", "https://example.com").encode(), name)
    assert [url.replace("https://example.com", "@") for url in found.urls] == urls


def test_a_workbooks_cells_links_and_formulas():
    book = openpyxl.Workbook()
    book.active.append(["Address", "Status"])
    book.active.append([A, 200])
    book.active["A3"], book.active["A3"].hyperlink = "The map", B
    book.create_sheet("More")["XFD1048576"] = f'=HYPERLINK("{C}", "The wiki")'
    book.save(file := io.BytesIO())
    assert read_list(file.getvalue(), "crawl.xlsx").urls == URLS


@pytest.mark.parametrize(
    ("name", "text", "code"),
    [
        ("llms.txt", "- [A](@)\n- [B](/b)", 3),
        ("docs.txt", "# Docs\n\n- [A](@)\n- [B](/b)", 3),
        ("map.xml", "<urlset><url><loc>@</loc></url><url><loc>/b</loc></url></urlset>", 3),
        ("feed.xml", "<feed><entry><link href='@'/></entry><entry><link href='b'/></entry></feed>", 3),
        ("page.html", "<a href='@'></a><a href='b'></a>", 3),
        ("README.md", "See [A](@) and [B](b).", 3),
        ("list.txt", "@\n/b", 3),
        ("pages.csv", "Title,URL\nOne,@\nTwo,/b", 3),
    ],
)
def test_relative_links_need_a_base_and_a_list_of_pages_is_not_whole_without(project, check, name, text, code):
    project.write(text.replace("@", "https://example.com/a"), name, prelude="")
    without_a_base = check("--from", name)
    assert (without_a_base[0], "--base-url" in without_a_base[1], asked(project)) == (
        code,
        True,
        ["https://example.com/a"],
    )
    assert check("--from", name, "--base-url=https://example.org/")[0] == 0
    assert asked(project) == ["https://example.com/a", "https://example.org/b"]


@pytest.mark.parametrize(
    ("name", "text", "code"),
    [
        ("llms.txt", "- [A](@)\n- [B](www.example.com/b)", 3),
        ("llms.txt", "- [A](@): as on example.com/b, and ![a logo](@.png)", 0),
        ("marks.html", "<a href='@'></a><a href='chrome-extension://x/'></a><a href='place:sort=8'></a>", 0),
        ("list.txt", "@\nexample.com/pricing", 3),
        ("list.txt", "@\nPricing: www.example.com/pricing, as of May", 3),
        ("list.txt", "@\ndocs/start", 3),
        ("list.txt", "@\n- /docs/start", 3),
        ("list.txt", "@\n/docs/start  # later", 3),
        ("list.txt", "@\n/docs/start Getting started", 3),
        ("list.txt", "@\n@/my file.pdf", 3),
        ("list.md", "- @\n- example.com/pricing", 3),
        ("list.txt", "Our pages\nN/A\n@ - was example.com/old\n# @/later", 0),
        ("pages.csv", "@,Node.js\n@/b,Vue.js", 0),
        ("pages.csv", "Export of example.com/docs,\nURL,Title\n@,Node.js\n,index.html", 0),
        ("pages.csv", "url,notes\n@,\nexample.com/b,was @/old", 3),
    ],
)
def test_only_a_skipped_link_to_a_page_leaves_a_list_not_whole(project, check, name, text, code):
    (project.path / name).write_text(text.replace("@", "https://example.com/a"))
    assert check("--from", name, "--dry-run")[0] == code


@pytest.mark.parametrize(
    ("headings", "columns"),
    [
        (["url", "owner", "notes"], [0]),
        (["Notes", "pageUrl", "Image URL"], [1]),
        (["Address", "Redirect URL", "Canonical Link"], [0]),
        (["old_url", "notes", "new_url"], [0, 2]),
        (["Article", "notes", "Image URL"], [0, 2]),
        (["one", "two", "three"], [0, 1, 2]),
    ],
)
def test_a_column_headed_like_url_has_the_pages(headings, columns):
    urls = [A, C, f"{C}/2"]
    rows = [
        headings,
        [f"see {url}" if heading == "notes" else url for heading, url in zip(headings, urls, strict=True)],
    ]
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(workbook := io.BytesIO())
    files = {
        "x.csv": "\n".join(map(",".join, rows)).encode(),
        "x.md": "\n-|-|-\n".join(map(" | ".join, rows)).encode(),
        "x.xlsx": workbook.getvalue(),
    }
    for name, data in files.items():
        found = read_list(data, name)
        assert (found.urls, len(found.skipped), found.unusable) == ([urls[n] for n in columns], 3 - len(columns), 0)


def test_a_column_of_titles_that_is_headed_page_is_not_the_list():
    assert read_list(f"Page,Where\nHome,{A}\n".encode(), "x.csv").urls == [A]


def test_a_column_of_paths_is_the_list_though_only_the_notes_have_urls():
    found = read_list(f"url,notes\n/a,see {C}\n/b,\n".encode(), "x.csv", base="https://example.org/")
    assert found.urls == ["https://example.org/a", "https://example.org/b"]


def test_a_list_past_the_limit_is_refused_at_once(project, check, monkeypatch):
    with open("huge.txt", "wb") as file:
        file.truncate(3 * 2**30)
    assert check("--from=huge.txt") == (2, "urlcontext: huge.txt is over the limit of 256 MiB for a list\n")
    monkeypatch.setattr("pytest_urlcontext.check.lists.links.MAX_BYTES", 1000)
    with pytest.raises(InputError, match="is over the limit"):
        read_list(gzip.compress(b"\n" * 1001), "bomb.gz")


def test_a_url_in_a_remark_of_a_saved_list_is_no_page():
    text = f"# read as: {A}\n\n{B}  # known: it redirects: 301 to https://example.com/login\n{C}  # known on a, b\n"
    found = read_list(text.encode(), "pages.txt")
    assert found.urls == [B, C]
    assert found.skipped == [f"line 1: {A} (commented out)", "line 3: https://example.com/login (commented out)"]
