"""Reading the page as a user does."""

from playwright.sync_api import expect


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def constant(within, name):
    """The value in the row of that name."""
    row = within.locator(".sf-constants tr").filter(has_text=name).first
    return float(row.locator("b").inner_text())


def figure(page, name):
    found = page.locator(f".sf-figure[data-name='{name}'][data-drawn]:visible").first
    expect(found).to_be_visible()
    return found


def drawn(page, name):
    """What Plotly holds of each curve of a figure."""
    return (
        figure(page, name)
        .locator(".sf-plot")
        .evaluate("plot => plot.data.map(({x, y, name}) => ({x, y, name}))")
    )


def wait_until_live_reaches(page, time_s):
    page.wait_for_function(
        "at => Number(document.querySelector('[data-name=traces] .sf-plot')?.data?.[0]?.x.at(-1)) > at",
        arg=time_s,
    )
