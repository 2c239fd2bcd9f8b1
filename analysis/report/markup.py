"""HTML in which all text is escaped unless it is marked as HTML already."""

from collections.abc import Iterable, Sequence
from html import escape

_MOST_ROWS_IN_VIEW = 16


class Html(str):
    """Safe to put in a page as it is."""


def joined(*parts: str) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, *parts: str, css_class: str = "") -> Html:
    opening = f'{name} class="{css_class}"' if css_class else name
    return Html(f"<{opening}>{joined(*parts)}</{name}>")


def folded(summary: str, *parts: str, css_class: str = "") -> Html:
    """Closed until the reader opens it, which needs no script."""
    return tag("details", tag("summary", summary), *parts, css_class=css_class)


def sections(contents: dict[str, Html]) -> Html:
    """Each under its title. One with no content is left out."""
    return joined(
        *(tag("section", tag("h3", title), content) for title, content in contents.items() if content)
    )


def table(head: Sequence[str], rows: Sequence[Sequence[str]], css_class: str = "") -> Html:
    """The first cell of each row names it. With no rows there is no table."""
    if not rows:
        return Html()
    top = Html()
    if head:
        top = tag("thead", tag("tr", *_cells("th", head)))
    body = [tag("tr", tag("th", name), *_cells("td", values)) for name, *values in rows]
    return tag("div", tag("table", top, tag("tbody", *body), css_class=css_class), css_class="sf-table")


def long_table(head: Sequence[str], rows: Sequence[Sequence[str]], css_class: str = "") -> Html:
    """One that may have hundreds of rows. It then scrolls, so that what follows stays in reach."""
    if len(rows) <= _MOST_ROWS_IN_VIEW:
        return table(head, rows, css_class)
    return tag("div", table(head, rows, css_class), css_class="sf-long")


def pairs(rows: Sequence[tuple[str, str]]) -> Html:
    """A table of names and values, with no head."""
    return table([], rows, "sf-pairs")


def _cells(name: str, contents: Iterable[str]) -> list[Html]:
    return [tag(name, content) for content in contents]
