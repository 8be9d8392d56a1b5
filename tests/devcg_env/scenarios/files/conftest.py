import warnings

import pytest

from devcg_env.errors import InputWarning
from devcg_env.scenarios.files import read_demand, read_fleet


@pytest.fixture(autouse=True)
def unexpected_warnings_fail():
    with warnings.catch_warnings():
        warnings.simplefilter("error", InputWarning)
        yield


@pytest.fixture
def write(tmp_path):
    """Saves text, bytes or a list of lines, and returns the path."""

    def save(content, name="data.csv"):
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def demand(write, tmp_path):
    return lambda content, **keys: read_demand({"file": write(content).name, **keys}, tmp_path)


@pytest.fixture
def fleet(write, tmp_path):
    return lambda content, **keys: read_fleet({"file": write(content).name, **keys}, tmp_path)
