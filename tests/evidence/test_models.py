import pytest

from pytest_urlcontext.evidence.models import MODEL_NAME, Swap, hidden_name, is_claude, is_version_of, same_model


@pytest.mark.parametrize(
    ("version", "model", "expected"),
    [
        ("gemini-4-neon-001", "models/gemini-4-neon", True),
        ("claude-sonnet-4-5-20250929", "claude-sonnet-4-5", True),
        ("claude-3-7-sonnet-20250219", "claude-3-7-sonnet-latest", True),
        ("gemini-flash-latest", "gemini-flash-latest", True),
        ("models/gemini-4-neon", "gemini-4-neon", True),
        ("gemini-4-iron-001", "gemini-4-neon", False),
        ("claude-sonnet-4-5", "claude-sonnet-4", False),
        ("gemini-3.8-flash-lite", "gemini-3.8-flash", False),
        ("gemini-4-neon-preview", "gemini-4-neon", False),
        ("gemini-3.8-flash", "gemini-flash-latest", False),
    ],
)
def test_a_version_is_its_model_with_at_most_a_revision(version, model, expected):
    assert is_version_of(version, model) == expected


def test_a_prefix_or_a_hidden_name_makes_no_other_model():
    assert same_model("gemini/a", "models/a")
    assert same_model(hidden_name("a"), "a")
    assert same_model("a", hidden_name("a"))
    assert not same_model(hidden_name("a"), "b")


def test_claude_is_known_by_its_name_after_any_prefix():
    assert list(map(is_claude, ["claude-5", "anthropic/claude-5", "claude-x/gemini-4"])) == [True, True, False]


def test_a_swap_is_written_as_it_was_given():
    assert [str(Swap(None, "new")), str(Swap("old", "new"))] == ["new", "old=new"]


def test_a_hidden_name_stays_as_cassettes_have_it():
    assert hidden_name("a") == "hidden-ca978112"


@pytest.mark.parametrize(
    ("name", "is_a_name"), [("vertex_ai/gemini-3.8:x@001", True), ("a b", False), ("modèle", False), ("", False)]
)
def test_a_models_name_is_plain_ascii(name, is_a_name):
    assert bool(MODEL_NAME.fullmatch(name)) is is_a_name
