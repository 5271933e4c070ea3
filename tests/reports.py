"""Reading what a report says."""

import re

from matplotlib.text import Text

from gpumse.reporting.headings import plain_headings
from gpumse.reporting.page import Figure
from gpumse.reporting.plots.style import style
from gpumse.study.reporting import report_of


def raw_names(results):
    """The words with an underscore in a report's findings, titles, captions, headings and figures.

    The names of stocks, fleets and catch options stay as the user knows them.
    """
    page = report_of(results).page()
    texts = [re.sub(r"tables/\w+", "", line) for line in page.findings.lines()]
    for part in [*page.parts, *(reply.table for reply in page.findings.replies if reply.table)]:
        texts += [part.title, part.caption]
        if isinstance(part, Figure):
            with style():
                texts += [text.get_text() for text in part.draw().findobj(Text)]
        else:
            texts += plain_headings(list(part.frame), page.results, part.headings)
    dims = "stock", "fleet", "option"
    labels = {name for dim in dims for name in page.results.indexes.get(dim, ())}
    return sorted(set(re.findall(r"\w*_\w+", " ".join(texts))) - labels)
