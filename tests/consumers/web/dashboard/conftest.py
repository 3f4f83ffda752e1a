import pytest

from tests.support.browser import chromium


@pytest.fixture(scope="module")
def _chromium():
    with chromium() as browser:
        yield browser


@pytest.fixture
def browser(_chromium):
    yield _chromium
    _chromium.driver.get("about:blank")  # so that no page outlives its server
