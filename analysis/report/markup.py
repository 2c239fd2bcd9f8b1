"""HTML in which all text is escaped unless it is marked as HTML already."""

from collections.abc import Iterable, Sequence
from html import escape


class Html(str):
    """Safe to put in a page as it is."""


def joined(*parts: str) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, *parts: str, kind: str = "") -> Html:
    opening = f'{name} class="{kind}"' if kind else name
    return Html(f"<{opening}>{joined(*parts)}</{name}>")


def table(head: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "") -> Html:
    """The first cell of each row names it."""
    top = tag("thead", tag("tr", *(tag("th", cell) for cell in head))) if head else ""
    kind = kind or "sf-pairs" * (not head)
    body = (tag("tr", tag("th", first), *(tag("td", cell) for cell in rest)) for first, *rest in rows)
    return tag("div", tag("table", top, tag("tbody", *body), kind=kind), kind="sf-table")
