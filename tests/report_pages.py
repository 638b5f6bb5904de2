"""Reading a report without a browser, and logs with awkward names."""

import html
import re

import polars as pl

from streammix.report import read_figures
from support import shop_log

QUICK = {"starts": 3, "search": "emem"}
AWKWARD = {
    "home": "<b>x</b>",
    "search": "</script><script>document.title='run'</script>",
    "product": "=1+1",
    "category": "商品の一覧とカテゴリーのページ、おすすめの新着商品を含む",
    "cart": "{{ 7 * 7 }} $x^2$ a.b[0]",
    "checkout": "__proto__",
    "reviews": "<img src=x onerror=alert(1)>",
    "help": "line\nbreak\x1b[31m\u202e",
    "account": "'\"&amp; <!-- ]]>",
}


def awkward_log(sessions=400):
    """The shop, with markup and formulas for its states, ids and labels."""
    label = pl.when(pl.col("session_id") < "4").then(pl.col("true_cluster").clip(1, 2))
    return shop_log(sessions).select(
        "timestamp",
        session_id="=<i>" + pl.col("session_id").str.head(8),
        state=pl.col("state").replace_strict(AWKWARD),
        label=label.replace_strict({1: "<u>one</u>", 2: "@two"}, default=None),
    )


class Page:
    def __init__(self, path):
        self.path, self.source = path, path.read_text(encoding="utf-8")
        self.body = self.source[self.source.index("<main>") : self.source.index("</main>")]
        self.figures = read_figures(path)

    def card(self, number):
        return re.search(f'id="cluster-{number}">(.*?)</article>', self.body, re.DOTALL)[1]

    def marks(self, figure, having):
        """A figure's rows of data that have this key."""
        return [row for row in _rows(self.figures[figure].spec) if having in row]


def text_of(markup):
    return " ".join(html.unescape(re.sub("<[^>]*>", "", markup)).split())


def element(markup, kind):
    """The content of the first element of this class."""
    return re.search(rf'<(\w+) class="[^"]*\b{kind}\b[^"]*">(.*?)</\1>', markup, re.DOTALL)[2]


def table_rows(markup, kind):
    """The cells that have text, below the header."""
    rows = re.findall("<tr.*?</tr>", element(markup, kind).partition("</thead>")[2], re.DOTALL)
    cells = [map(text_of, re.findall("<t[hd][ >].*?</t[hd]>", row, re.DOTALL)) for row in rows]
    return [list(filter(None, row)) for row in cells]


def _rows(group):
    for data in group.get("data", []):
        yield from data["values"]
    for mark in group.get("marks", []):
        yield from _rows(mark)
