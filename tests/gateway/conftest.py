import pytest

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
