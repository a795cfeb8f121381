import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of public recordings with known answers."""
    folder = os.environ.get("EEGLOC_TEST_DATA")
    if not folder:
        pytest.skip("set EEGLOC_TEST_DATA to the folder of public test recordings")
    return Path(folder).resolve()  # Some tests change the working folder.


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    """Both services on real Postgres, behind Envoy."""
    from eegloc.stack import Stack
    from tests.postgres import postgres

    folder = tmp_path_factory.mktemp("stack")
    with postgres(folder / "postgres") as url, Stack(0, data=folder, database_url=url) as running:
        yield running


@pytest.fixture(scope="session")
def client(stack):
    import eegloc

    with eegloc.Client(stack.address) as connected:
        yield connected
