"""Responses rebuilt from the study's figures, for the loopback service to give."""

import itertools
import json
from pathlib import Path

from tests.support.replies import metadata, urls_in
from tests.support.service import Reply

SPEC = Path(__file__).parents[1] / "spec"
FIGURES = json.loads((SPEC / "study.json").read_text("utf-8"))
MODEL = "gemini-2.5-flash"


def reply(run, case):
    observed = FIGURES["runs"][run][case]
    if "error" in observed:
        return Reply({"error": observed["error"]}, observed["error"]["code"])
    text = ""  # the study published figures, and no answers
    if "claimed_chars" in observed:
        text = json.dumps([{"url": FIGURES["cases"][case][0], "retrieved": True, "chars": observed["claimed_chars"]}])
    candidate = {"content": {"role": "model", "parts": [{"text": text}]}}
    if observed["finish_reason"]:
        candidate["finishReason"] = observed["finish_reason"]
    if observed["retrievals"]:
        candidate["urlContextMetadata"] = metadata(observed["retrievals"])
    usage = {_camel(name): count for name, count in observed["usage"].items() if count is not None}
    return Reply({"candidates": [candidate], "usageMetadata": usage, "modelVersion": MODEL})


def serving(*runs):
    """Answers a request with its case's figures, from each of the runs in turn."""
    turns = itertools.cycle(runs)
    return lambda seen: reply(
        next(turns), next(case for case, urls in FIGURES["cases"].items() if urls == urls_in(seen))
    )


def answered(run):
    """A -k expression for the cases to which the run has an answer."""
    found = FIGURES["runs"][run].items()
    return " or ".join(f"test_{case}_" for case, each in found if each.get("error", {}).get("code", 400) == 400)


def _camel(name):
    first, *rest = name.split("_")
    return first + "".join(map(str.title, rest))
