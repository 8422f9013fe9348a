import gzip

import pytest

from pytest_urlcontext.check.lists import read_list
from pytest_urlcontext.errors import InputError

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
        (f"<sitemapindex><sitemap><loc>{C}</loc></sitemap></sitemapindex>".encode(), "is a sitemap index"),
        (LAUGHS.encode(), "none is expanded"),
        (SITEMAP[:-9].encode(), "is not well-formed XML"),
        (b"<!DOCTYPE html><p>Not found", "is a web page"),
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
        ("x.md", "See\n@/a.\n[E](@/Inc.) and [@/b](@/b)", ["@/a", "@/Inc.", "@/b", "@/b"]),
        ("x.json", '["@/a","@/b"]', ["@/a", "@/b"]),
        ("x.xml", "<urlset><url><loc>@/a b</loc></url><url><loc>@/c.</loc></url></urlset>", ["@/c."]),
    ],
)
def test_where_a_url_ends(name, text, urls):
    found = read_list(text.replace("@", "https://example.com").encode(), name)
    assert [url.replace("https://example.com", "@") for url in found.urls] == urls
