from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def agents(project, monkeypatch):
    """A project that runs in the frameworks' environment."""
    for name in ("LITELLM_LOCAL_MODEL_COST_MAP", "PYDANTIC_AI_NO_BANNER"):
        monkeypatch.setenv(name, "True")
    monkeypatch.setenv("AGNO_TELEMETRY", "false")
    project.pytester.makeini("[pytest]\naddopts = -p no:cassetter")
    project.use(ROOT / ".venv-agents/bin/pytest")
    return project
