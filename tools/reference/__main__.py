"""Write the generated pages again, or list what lacks a docstring."""

import argparse
import sys

from tools.reference.pages import GENERATED
from tools.reference.public import undocumented

parser = argparse.ArgumentParser(prog="python -m tools.reference", description=__doc__)
parser.add_argument("--missing", action="store_true", help="list missing docstrings by file")
if parser.parse_args().missing:
    missing = undocumented()
    for file, names in missing.items():
        print(f"{file}: {', '.join(names)}")
    sys.exit(bool(missing))
for page, generate in GENERATED.items():
    page.write_text(generate(), encoding="utf-8")
