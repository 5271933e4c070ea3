"""The manual keeps up with the product. validation/test_manual.py runs its code."""

import re
import tomllib

import pytest

import gpumse
from tests.test_interface import SHOWN_BY_THE_MANUAL
from tools.manual import PAGES, ROOT, blocks
from tools.reference.pages import GENERATED
from tools.reference.public import public_names, undocumented

LINKED = [*PAGES, ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md"]


def read(path):
    return path.read_text(encoding="utf-8")


def without_code(page):
    return re.sub(r"^ *```.*?^ *```", "", read(page), flags=re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", without_code(page), re.M)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_everything_public_has_a_docstring():
    missing = [f"{file}: {', '.join(names)}" for file, names in undocumented().items()]
    assert not missing, "\n".join(missing)


@pytest.mark.parametrize("page", GENERATED, ids=lambda page: page.name)
def test_a_generated_page_is_up_to_date(page):
    is_current = read(page) == GENERATED[page]()  # pytest's diff of so long a text takes minutes
    assert is_current, "run `make reference`"


@pytest.mark.parametrize("page", GENERATED, ids=lambda page: page.name)
def test_no_two_entries_share_an_anchor(page):
    found = anchors(page)
    assert [anchor for anchor in found if found.count(anchor) > 1] == []


def test_whatever_the_manual_imports_is_in_the_reference():
    for_users = [page for page in PAGES if page.name != "architecture.md"]
    code = "".join(block.code for page in for_users for block in blocks(page))
    imported = re.findall(r"^from gpumse\S* import (\([^)]*|.*)", code, re.M)
    names = re.findall(r"\w+", " ".join([*imported, *SHOWN_BY_THE_MANUAL.values()]))
    assert set(names) - {public.name for public in public_names()} == set()


@pytest.mark.parametrize("page", LINKED, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = set(re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", without_code(page)))
    for file in {file for file, _ in links}:
        target = page.parent / file if file else page
        assert target.exists(), file
        if wanted := {anchor for to, anchor in links if to == file and anchor}:
            assert wanted - set(anchors(target)) == set(), file


def test_the_citation_is_of_this_version():
    project = tomllib.loads(read(ROOT / "pyproject.toml"))["project"]
    assert project["version"] == gpumse.__version__
    assert f"\nversion: {gpumse.__version__}\n" in read(ROOT / "CITATION.cff")


def test_the_conda_environment_has_every_dependency():
    project = tomllib.loads(read(ROOT / "pyproject.toml"))["project"]
    needed = {re.sub(r"\[.*\]", "", dependency) for dependency in project["dependencies"]}
    listed = re.findall(r"^  - (\S+)", read(ROOT / "environment.yml"), re.M)
    assert needed - {re.sub("-core|-base", "", name) for name in listed} == set()
