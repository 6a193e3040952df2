import pytest

from tests.support.devices import make_gauge


@pytest.fixture(scope="module")
def gauge(tmp_path_factory):
    return make_gauge(tmp_path_factory.mktemp("gauge"), "coulomb")
