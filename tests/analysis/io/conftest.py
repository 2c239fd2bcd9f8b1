import pytest

from analysis.io.options import ReadOptions
from analysis.io.reading import read_bytes
from analysis.schema.dataset import notices_of
from analysis.schema.errors import InputError


@pytest.fixture(scope="session")
def parts():
    """Every Dataset in some text or bytes."""

    def read(content, **options):
        raw = content.encode() if isinstance(content, str) else content
        return read_bytes(raw, "shot.dat", ReadOptions(**options))

    return read


@pytest.fixture(scope="session")
def one(parts):
    def read(content, **options):
        (dataset,) = parts(content, **options)
        return dataset

    return read


@pytest.fixture(scope="session")
def refusal(parts):
    """The message with which some content is refused. It must name the file."""

    def read(content, **options):
        with pytest.raises(InputError) as caught:
            parts(content, **options)
        assert "shot.dat" in str(caught.value)
        return str(caught.value)

    return read


@pytest.fixture(scope="session")
def codes():
    return lambda dataset: {notice.code for notice in notices_of(dataset)}
