import pytest

from helpers.drives import fitted


@pytest.fixture(scope="session")
def model_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "driver.atp"
    fitted("default").save(path)
    return path
