"""Real Chromium on the real service. Every test fails on a script error or a request to another host."""

from urllib.parse import urlsplit

import numpy as np
import pytest


# Not for the session: while Playwright runs, its event loop occupies the thread.
@pytest.fixture(scope="module")
def browser():
    from tests.browser.chromium import chromium, find_chromium

    if find_chromium() is None:
        pytest.skip("there is no Chromium on PATH, and STOPFLOW_CHROMIUM does not name one")
    with chromium() as running:
        yield running


@pytest.fixture
def page(browser):
    context = browser.new_context(viewport={"width": 1366, "height": 768})
    context.set_default_timeout(30_000)
    faults, addresses = [], []

    def heard(message):
        # The browser also logs each refusal by the service, which the page puts in words.
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            faults.append(message.text)

    context.on("weberror", lambda error: faults.append(str(error.error)))
    context.on("console", heard)
    context.on("request", lambda request: addresses.append(urlsplit(request.url)))
    yield context.new_page()
    context.close()
    assert faults == []
    assert {each.hostname for each in addresses if each.scheme not in ("data", "blob", "file")} <= {
        "127.0.0.1"
    }


@pytest.fixture
def console(page, service):
    page.goto(service.url)
    page.get_by_text("Ready", exact=True).wait_for()
    return page


@pytest.fixture
def two_step_file(tmp_path):
    """Writes A -> B -> C in closed form, with a little noise, and returns the path."""

    def write(name="shot.csv", k1=8.0, k2=0.9, seed=0):
        times, nm = np.geomspace(0.004, 6, 150), np.linspace(350, 600, 40)
        a = np.exp(-k1 * times)
        b = k1 / (k2 - k1) * (a - np.exp(-k2 * times))
        spectra = np.exp(-(((nm - np.array([[410], [480], [540]])) / 40) ** 2))
        data = np.column_stack([a, b, 1 - a - b]) @ spectra
        data += np.random.default_rng(seed).normal(0, 0.002, data.shape)
        header = "Time (s)," + ",".join(f"{each:.1f}" for each in nm)
        np.savetxt(tmp_path / name, np.column_stack([times, data]), "%.6g", ",", header=header, comments="")
        return tmp_path / name

    return write
