import pytest

from devcg_env.problems.fleets.reader import read_fleet
from devcg_env.tables.demand import read_demand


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
