"""The script that one would write first: aiomqtt, a Point a reading, and writes in batches.

It checks nothing and keeps no journal. Arguments: the broker's port, InfluxDB's URL, the database.
"""

import asyncio
import json
import math
import sys

import aiohttp
import aiomqtt
from influxdb_client import Point

A, B = 3.9083e-3, -5.775e-7
BATCH = 5000


async def collect(port, points):
    client = aiomqtt.Client("127.0.0.1", port, identifier="plain", clean_session=False)
    async with client:
        await client.subscribe("icepoint/raw/#", qos=1)
        async for message in client.messages:
            _, _, area, _, sensor = message.topic.value.split("/")
            reading = json.loads(message.payload)
            celsius = (math.sqrt(A * A - 4 * B * (1 - reading["ohms"] / 100)) - A) / (2 * B)
            point = Point("reading").tag("sensor", sensor).tag("area", area)
            point.field("ohms", reading["ohms"]).field("celsius", celsius).field("quality", "good")
            points.append(point.time(reading["time"], "ms"))


async def write(url, database, points):
    async with aiohttp.ClientSession(url, raise_for_status=True) as session:
        while True:
            if len(points) < BATCH:
                await asyncio.sleep(0.2)
            batch, points[:BATCH] = points[:BATCH], []
            if batch:
                lines = "\n".join(point.to_line_protocol() for point in batch)
                await session.post("/write", params={"db": database, "precision": "ms"}, data=lines)


async def main(port, url, database):
    points = []
    await asyncio.gather(collect(int(port), points), write(url, database, points))


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
