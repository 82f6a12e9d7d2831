"""Waiting on a condition, in place of sleeping."""

import asyncio
import inspect


async def until(condition, timeout=20):
    """Returns the first true result of `condition()`, and fails the test if none comes."""
    loop = asyncio.get_running_loop()
    deadline = loop.time() + timeout
    while not (result := condition()):
        if loop.time() > deadline:
            raise AssertionError(f"still false after {timeout} s: {_source(condition)}")
        await asyncio.sleep(0.005)
    return result


def _source(condition):
    try:
        return inspect.getsource(condition).strip()
    except (OSError, TypeError):
        return repr(condition)
