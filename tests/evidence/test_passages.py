"""Looking for a text in a page, an answer or a request."""

import pytest

from pytest_urlcontext.evidence.passages import answer_holds, holds, nearest_passage, request_holds, spellings, texts_in


@pytest.mark.parametrize(
    ("text", "wanted", "found"),
    [
        ("see note.1", "note", True),
        ("11 1", "1", True),
        ("ba a", "a a", False),
        ("ba a a", "a a", True),
        ("\uff21\uff22 STRASSE", "ab straße", True),
        ("123x1 y", "1 y", False),
        ("x1 y", "1 y", False),
        ("(a)b", "(a)", True),
        ("a(b c", "(b", True),
        ("you can't", "you can", False),
        ("you can\u2019t", "you can", False),
        ("so't", "so", True),
        ("Evan's page", "Evan", True),
        ("3.2-rc1", "3.2", False),
        ("**3.2**.dev0", "3.2", False),
        ("a 3.2-release", "3.2", True),
        ("12-day", "12", True),
        ("it is -5 degrees", "5 degrees", False),
        ("**\u22125** degrees", "5 degrees", False),
        ("3-5 degrees", "5 degrees", True),
        ("10%-20%", "20%", True),
        ("- 5 degrees", "5 degrees", True),
        ("cold--5 degrees", "5 degrees", True),
        ("it is -5 degrees", "-5 degrees", True),
        ("it is \u20135 degrees", "5 degrees", False),
        ("3\u20135 degrees", "5 degrees", True),
        ("a loss of -$5", "$5", False),
        ("a loss of $-5", "5", False),
        ("$3-$5", "$5", True),
        ("3.2~rc1", "3.2", False),
        ("The limit is 5.99", "The limit is 5.", False),
        ("The limit is 5. 99 more", "The limit is 5.", True),
        ("10.5 mg", ".5 mg", False),
        ("take .5 mg", "5 mg", False),
        ("No.5 mg", "5 mg", True),
        ("1\u202f500 EUR", "500 EUR", False),
        ("1\u00a0500 EUR", "1 500 EUR", True),
        ("1'500 EUR", "500 EUR", False),
        ("in 2026\u202f5000 came", "5000", True),
        ("\u00bd cups", "2 cups", False),
        ("Windows 10/11", "Windows 10", True),
        ("iPhone 15\u00a0128\u00a0GB", "128 GB", True),
        ("9 a.m.\u20135 p.m.", "5 p.m.", True),
        ("10 \u20ac\u201320 \u20ac", "20 \u20ac", True),
        ("**$10**-**$20**", "$20", True),
        ("(-.5)", ".5", False),
        ("x=-\u20b9500", "\u20b9500", False),
        ("3.2.post1", "3.2", False),
        *(
            (f"{sign}-5 C", "5 C", False)
            for sign in ("€", "US$", "気温は", "3月は", "、", "-20...", "\\", "≤", "«", "—")
        ),
        *((f"{unit}-5 C", "5 C", True) for unit in ("3°", "(a)", "é", "3+", "3\\")),
        *((f"3{unit}-5{unit}", f"5{unit}", True) for unit in ("度", "万円", "만원", " €", ".", "\u201d", "\u2033")),
        ("24.12.-06.01.2027", "06.01.2027", True),
        ("Q3 2024 $-0.12 a share", "0.12", False),
        ("3月5日-4月10日", "4月10日", True),
        ("500円-1万円", "1万円", True),
        ("2023年-5万円", "5万円", False),
        ("10€-20 EUR", "20 EUR", True),
        ("On January 3 $-5$ degrees", "5", False),
        ("3,-5,7", "5", False),
        ("3度と-5度", "5度", False),
        ("4821.Next, I", "4821", True),
        ("15.1.0-canary.3", "15.1.0", False),
        (r"3.2\-beta", "3.2", False),
        ("`C:\\Acme\\`", "C:\\Acme\\", True),
    ],
)
def test_where_a_text_begins_and_ends(text, wanted, found):
    assert holds(text, wanted) is found


@pytest.mark.parametrize(
    ("text", "undone"), [("a b", []), (r"a\nb", ["a\nb"]), ("a%20b", ["a b"]), ("a+b", ["a b"]), ("a&lt;b", ["a<b"])]
)
def test_escapes_are_undone(text, undone):
    assert list(spellings(text)) == [text, *undone]


@pytest.mark.parametrize(
    ("sent", "texts"),
    [
        (b"caf\xc3\xa9", ["café"]),
        (b"caf\xe9", ["caf\ufffd"]),
        ("wordiness", ["wordiness"]),
        ({"price": 41, "note": None}, ["price", "note", "41"]),
        ([{"text": "a"}, {"text": 1}, {"text": "b"}], ["ab", "text", "a", "text", "1", "text", "b"]),
        ("data:text/plain;base64,YnVpbGQgNw", ["data:text/plain;base64,YnVpbGQgNw", "build 7"]),
    ],
)
def test_all_that_a_body_tells_the_model(sent, texts):
    assert [text for text in texts_in(sent) if text] == texts


@pytest.mark.parametrize(
    ("text", "page", "shared", "passage"),
    [
        ("x", "?!", 0, "?!"),
        ("x", "1 2 3 4 5 6 7 8 9", 0, "1 2 3 4 5 6"),
        ("?", "1 2 3 4 5 6 7 8 9", 0, "1 2 3 4 5 6"),
        ("X", "1 2 3 4 5 x 6 7 8 9 10 11", 1, "2 3 4 5 x 6 7 8 9 10"),
        ("x", "x 1 2 3 4 5 6 7 x", 1, "x 1 2 3 4 5"),
        ("x y", "x 1 y 2 3 4 5 6 7", 1, "x 1 y 2 3 4 5"),
        ("x y", "x 1 2 3 4 5 6 Y X.", 2, "3 4 5 6 Y X"),
        ("x y", "x x y", 2, "x x y"),
        ("x y", "1 2 x 3 4 y", 1, "1 2 x 3 4 y"),
    ],
)
def test_the_nearest_passage_is_the_first_with_the_most_words(text, page, shared, passage):
    assert nearest_passage(text, page) == (shared, passage)


@pytest.mark.parametrize("text", [r"caf\u00e9", r"caf\u00E9"])
def test_an_escape_of_json_may_have_either_case(text):
    assert list(spellings(text)) == [text, "café"]


@pytest.mark.parametrize(
    ("answer", "wanted", "found"),
    [
        (r"guests can\u2019t", "guests can", False),
        ("guests can&#39;t", "guests can", False),
        ("guests+can%27t", "guests can", False),
        ("&minus;5 degrees", "5 degrees", False),
        (r"one\nbuild 7", "build 7", True),
        (r"\u0026lt;b", "<b", True),
        ("C++ &amp; C", "C++ & C", True),
        ("q=a%20b", "a b", True),
        ("q=a%20b", "a%20b", True),
        ("a&lt;b", "a&lt;b", True),
        (r"a\nb", r"a\nb", True),
        ("ages 3+-5 years", "5 years", True),
        ("nothing", "build 7", False),
    ],
)
def test_an_escape_in_an_answer_ends_no_word(answer, wanted, found):
    assert answer_holds(answer, wanted) is found


@pytest.mark.parametrize("given", [r"Ada's b\_7\-a", "Ada\u2019s b_7\u2011a", "Ada's b_7\u2212a"])
def test_a_request_gives_a_text_away_in_any_typography(given):
    assert (request_holds([given], "Ada's b_7-a"), request_holds(["Ada's b_7-a"], given)) == (True, True)
    assert not request_holds([given], "Ada's b_7a")
