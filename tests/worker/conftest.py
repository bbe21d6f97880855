import pytest

from support.fleet import Fleet


@pytest.fixture
def fleet(apache_kafka, workers):
    """A fleet on the real broker: the embedded one proves nothing about faults."""
    return Fleet(workers)
