import logging

import pytest


@pytest.fixture(autouse=True)
def no_internal_errors(caplog):
    """The bridge survives its own bugs, so a test must look for them."""
    caplog.set_level(logging.INFO, "bridge")
    yield
    assert not [record.getMessage() for record in caplog.get_records("call") if record.exc_info]
