"""The generated pages, each with the function that gives its text."""

from pathlib import Path

from tools.reference.api import api_page
from tools.reference.keys import keys_page

DOCS = Path(__file__).parents[2] / "docs"
GENERATED = {DOCS / "api.md": api_page, DOCS / "keys.md": keys_page}
