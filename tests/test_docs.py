"""The manual keeps up with the product."""

import re
from pathlib import Path

import pytest

import gpumse
from gpumse.management.performance.catalogue import CATALOGUE

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_every_public_name_is_listed():
    assert set(re.findall(r"`(\w+)`", (ROOT / "docs/api.md").read_text())) >= set(gpumse.__all__)


def test_every_statistic_is_explained():
    manual = "".join(page.read_text() for page in PAGES)
    assert [
        n for n in CATALOGUE if n not in manual and not n.startswith(("mean_", "median_"))
    ] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readmes_python_runs():
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGES[0].read_text(), re.S)[1], names)
    assert (names["result"].prob3.diff("f_target") > 0).all()
