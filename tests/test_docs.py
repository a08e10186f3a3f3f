"""The manual's examples run as written, and its links lead somewhere."""

import functools
import re
import shutil
import sys
from pathlib import Path
from types import ModuleType

import pytest
from stable_baselines3 import PPO

import cbmp_agents
import cbmp_exact
import cbmp_experiments
import cbmp_gym
from cbmp_agents import sb3
from command_line import text_of

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These need a Slurm cluster, the libraries of `make check-clients`, and an hour.
RUN_ELSEWHERE = ("sweeps.md", "clients.md", "v2.md")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page.name not in RUN_ELSEWHERE],
    ids=lambda page: page.name,
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    brief = functools.partial(
        cbmp_agents.train, steps=1, settings={"copies": 256, "evaluations": 0}
    )
    monkeypatch.setattr(cbmp_agents, "train", brief)
    learn = PPO.learn
    monkeypatch.setattr(PPO, "learn", lambda model, _steps, **more: learn(model, 1, **more))
    script = ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    script.__spec__ = None
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), script.__dict__)


def test_the_tutorial_leads_from_readings_to_advice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    lines = "".join(blocks(ROOT / "docs" / "tutorial.md", "sh")).replace("\\\n", " ").splitlines()
    fit, _, today, at_the_visit, *_ = (text_of(line.removeprefix("cbmp ")) for line in lines)
    for shown in blocks(ROOT / "docs" / "tutorial.md", "text")[1:]:
        assert shown in fit + today
    assert re.search(r"Maintain +unit North now", at_the_visit)
    assert {"plant.toml", "fit.png", "policy.png"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("package", [cbmp_gym, cbmp_exact, cbmp_agents, cbmp_experiments])
def test_the_reference_lists_every_public_name(package):
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in package.__all__ if f"`{name}" not in reference] == []


@pytest.mark.parametrize("package", [cbmp_gym, cbmp_exact, cbmp_agents, cbmp_experiments])
def test_the_site_documents_exactly_the_public_names(package):
    page = (ROOT / "docs" / "reference" / f"{package.__name__}.md").read_text("utf-8")
    modules = [package, *{cbmp_gym: [cbmp_gym.pettingzoo], cbmp_agents: [sb3]}.get(package, [])]
    public = {
        f"{module.__name__}.{name}"
        for module in modules
        for name in module.__all__
        if not isinstance(getattr(module, name), ModuleType)
    }
    assert set(re.findall(r"^::: (\S+)", page, re.M)) == public


def test_every_page_is_in_the_navigation():
    listed = set(re.findall(r": (\S+\.md)$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.M))
    pages = {page.relative_to(ROOT / "docs").as_posix() for page in (ROOT / "docs").rglob("*.md")}
    assert pages <= listed
