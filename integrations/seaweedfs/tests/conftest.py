"""The clusters that tests share. Each test gets its shards in an order of its own."""

import signal
from collections.abc import Iterator

import pytest
from cluster import Cluster

# So that a run that is ended still stops its servers.
signal.signal(signal.SIGTERM, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared_five() -> Iterator[Cluster]:
    with Cluster(5, 6) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared_five: Cluster, request: pytest.FixtureRequest) -> Cluster:
    """Five servers. The last has two shards, and the others three."""
    shared_five.reset(request.node.name)
    return shared_five
