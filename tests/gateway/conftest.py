import pytest

from tests.browser import SCREENS, chromium, new_page
from tests.gateway.site import Site, serving


@pytest.fixture(scope="session")
def gateway_server():
    with serving() as server:
        yield server


@pytest.fixture
def site(gateway_server):
    site = Site(gateway_server)
    yield site
    gateway_server.call(site.gateway.state.close)


@pytest.fixture(scope="module")
def browser():
    """Playwright keeps an event loop running in the test's thread, so it must not outlast its module."""
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser, site):
    """At desktop width. It must ask nothing of any other server."""
    asked = []
    with new_page(browser) as page:
        page.set_viewport_size(SCREENS["desktop"])
        page.on("request", lambda request: asked.append(request.url))
        yield page
    assert [url for url in asked if not url.removeprefix("blob:").startswith((site.url, "data:"))] == []


@pytest.fixture(params=SCREENS)
def screen(request, page):
    """Runs a test at each width."""
    page.set_viewport_size(SCREENS[request.param])
    return request.param
