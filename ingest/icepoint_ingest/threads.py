"""Running work from the event loop, so that cancelling its caller is safe and sure."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


async def in_thread(work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """Like `asyncio.to_thread`, but a cancelled caller waits for the work to end.

    Otherwise the caller's clean-up would share a database connection with the thread.
    """
    task = asyncio.ensure_future(asyncio.to_thread(work, *args, **kwargs))
    try:
        return await asyncio.shield(task)
    except asyncio.CancelledError:
        await asyncio.wait([task])
        raise


async def in_task(work: Coroutine[Any, Any, T]) -> T:
    """For work with a TaskGroup, whose errors the caller catches and carries on after.

    Before Python 3.13, a group whose task fails just as it is cancelled raises only the failure,
    and the caller would never stop.
    """
    task = asyncio.ensure_future(work)
    try:
        await asyncio.wait([task])
    except asyncio.CancelledError:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
        raise
    return task.result()
