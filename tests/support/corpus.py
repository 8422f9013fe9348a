"""Other projects' real responses. They are read where they lie, and never copied here."""

import json
import os
from pathlib import Path

import pytest
import yaml

from tests.support.replies import sse
from tests.support.service import Reply

FOLDER = Path(os.environ.get("URLCONTEXT_CORPUS") or Path(__file__).parents[3] / "shared" / "corpus")
needed = pytest.mark.skipif(
    not FOLDER.is_dir(), reason="no corpus of real responses; URLCONTEXT_CORPUS names its folder"
)
INDEX = json.loads((FOLDER / "index.json").read_text("utf-8")) if FOLDER.is_dir() else []


def replies(name):
    text = (FOLDER / name).read_bytes().decode()
    if name.endswith(".chunks.txt"):
        return [sse(*map(json.loads, filter(None, text.split("\n"))))]
    if not name.endswith(".yaml"):
        return [Reply(text, content_type="text/event-stream" if name.endswith(".txt") else "application/json")]
    return [_reply(each["response"]) for each in yaml.safe_load(text)["interactions"]]


def _reply(response):
    body = response.get("parsed_body") or response["body"]
    kind = next(values[0] for name, values in response["headers"].items() if name.lower() == "content-type")
    if isinstance(body, dict):
        body = body.get("string") or json.dumps(body, default=str)
    return Reply(body, response.get("code") or response["status"]["code"], kind)
