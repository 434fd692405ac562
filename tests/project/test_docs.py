"""The manual's examples run, and its links and names are real."""

import re

import pytest

import zero_middleware
from zero_middleware import ZeroMiddleware
from zero_middleware.config.settings import KEYS

from ..support.processes import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))


@pytest.fixture(autouse=True)
def _store(monkeypatch):
    monkeypatch.setenv("ZERO_STORE", "memory://")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_a_pages_examples_run_in_order(page, zero_gc):
    names = {"__name__": __name__, "gc": zero_gc, "wsgi_app": print}
    names |= {"INSTALLED_APPS": [], "MIDDLEWARE": []}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), names)  # The examples make their own assertions.
    for name in [name for name in names if name.startswith("test_")]:
        names[name](zero_gc)
    if page.name == "README.md":
        client = names["app"].test_client()
        assert client.post("/cart").status_code == 400
        assert client.post("/cart?item=tea").json == ["tea"]


@pytest.mark.parametrize(
    "block", [each for page in PAGES for each in blocks(page, "zero")], ids=len
)
def test_the_configuration_examples_load(block, tmp_path):
    (file := tmp_path / "zero.config").write_text(block)
    with ZeroMiddleware(None, config_file=file).context() as gc:
        assert all(gc[uri] for uri in re.findall(r"(?m)^/\S+", block))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_readme_lists_every_page():
    readme, *others = PAGES
    listed = re.findall(r"\]\((.*?)\)", readme.read_text("utf-8").partition("## Manual")[2])
    assert set(others) <= {ROOT / each for each in listed}


def test_the_files_that_the_architecture_names_exist():
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    names = re.findall(r"`([\w/]+(?:\.py|\.sql|\.lua|/))`", text)
    folders = ROOT, ROOT / "zero_middleware", ROOT / "integrations"
    assert names
    assert [name for name in names if not any((each / name).exists() for each in folders)] == []


def test_every_setting_and_export_is_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    names = [*KEYS, *KEYS.values(), *zero_middleware.__all__]
    assert [name for name in names if not re.search(f"`@?{name}", manual)] == []
