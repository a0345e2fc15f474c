import asyncio

import pytest

from icepoint_ingest.threads import in_task


def test_a_failure_at_the_moment_of_cancelling_does_not_hide_it():
    async def fails_as_it_ends():
        try:
            await asyncio.sleep(60)
        finally:
            raise OSError

    async def work():
        async with asyncio.TaskGroup() as group:
            group.create_task(fails_as_it_ends())

    async def carry_on():
        try:
            await in_task(work())
        except* OSError:
            pass

    async def scenario():
        task = asyncio.create_task(carry_on())
        await asyncio.sleep(0.01)
        task.cancel()
        await task

    with pytest.raises(asyncio.CancelledError):
        asyncio.run(scenario())
