import pytest
from machine import make_bridge


@pytest.fixture(scope="session", autouse=True)
def bridge() -> None:
    make_bridge()
