"""One InfluxDB server: creating the bucket, and what to do about each answer to a write."""

import asyncio
import json
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from email.utils import mktime_tz, parsedate_tz
from typing import Any

import aiohttp
from influxdb_client.client.influxdb_client_async import InfluxDBClientAsync
from influxdb_client.rest import ApiException

from icepoint_ingest.threads import in_task
from icepoint_services.config.model import InfluxDb
from icepoint_services.delivery.influxdb.lines import split

_TIMEOUT_MS = 30_000
_BODY_BYTES = 1 << 20  # About 10,000 readings, and far below every server's limit.
_LEAST_BODY_BYTES = 8 << 10
_PARALLEL_WRITES = 4
_LOGIN_CURE = "Check the token, or the username and password, under [influxdb]"
_URL_CURE = "Set url under [influxdb] to the server's own address, with no page's path after it"
# What each version says of a bad point. Any other refusal is about the request or the server.
_ABOUT_A_POINT = re.compile(
    r"unable to parse|failed to parse|parsing (failed )?for|error(s encountered on line| parsing)"
    r"|line_number|line protocol (parse |parsing )?error|partial write|field type conflict"
    r"|column type|beyond retention|outside (of )?(the )?retention",
    re.IGNORECASE,
)
# InfluxDB 3 words a full catalogue as a fault of each line, but it would refuse any.
_ABOUT_A_LIMIT = re.compile(r"would exceed (\w+ ){0,2}(limit|number of)", re.IGNORECASE)
_TOO_OLD = re.compile(r"(beyond|outside (of )?(the )?)\s*retention", re.IGNORECASE)


class StoreUnavailable(Exception):
    """InfluxDB cannot take data now. Nothing is dropped: it is sent again later."""

    def __init__(self, message: str, status: int = 0, said: str = "") -> None:
        super().__init__(message)
        self.status = status
        self.said = said  # The whole answer, which may hold a secret. The message is cut short.


@dataclass(frozen=True)
class Rejected:
    """Points that InfluxDB will never take, and its last word on them."""

    count: int = 0
    reason: str = ""
    too_old: int = 0  # Further ones, which the bucket's retention would have deleted anyway.

    def __add__(self, other: "Rejected") -> "Rejected":
        reason = other.reason or self.reason
        return Rejected(self.count + other.count, reason, self.too_old + other.too_old)


def _rejected(count: int, error: StoreUnavailable) -> Rejected:
    has_other_cause = re.search("type conflict|to parse|write window", error.said)
    is_only_old = _TOO_OLD.search(error.said) and not has_other_cause
    return Rejected(too_old=count) if is_only_old else Rejected(count, str(error))


@asynccontextmanager
async def open_influxdb(config: InfluxDb) -> AsyncIterator["InfluxClient"]:
    token, password = config.reveal_token(), config.reveal_password()
    async with InfluxDBClientAsync(
        config.base_url,
        token=token or (f"{config.username}:{password or ''}" if config.username else ""),
        auth_basic=not token and config.username is not None,
        timeout=_TIMEOUT_MS,
        ssl_context=config.tls_context() if config.base_url.startswith("https") else None,
        # A redirect would turn a write into a GET, or take the token elsewhere.
        allow_redirects=False,
    ) as client:
        yield InfluxClient(config, client, [secret for secret in (token, password) if secret])


class InfluxClient:
    def __init__(self, config: InfluxDb, client: InfluxDBClientAsync, secrets: list[str]) -> None:
        self.config = config
        self._api: Any = client.api_client
        self._secrets = secrets
        self._body_bytes = _BODY_BYTES
        self._slots = asyncio.Semaphore(_PARALLEL_WRITES)

    async def version(self) -> str:
        """Such as "1.6.7~rc0" or "2.9.1"."""
        _, headers = await self._call("GET", "/ping")
        version = str(headers.get("X-Influxdb-Version", "")).lstrip("v")
        # The header came to InfluxDB 3 only with 3.1, and the cloud services name no number.
        return version if version[:1].isdigit() else f"3 ({version or 'no version given'})"

    async def time_ms(self) -> int | None:
        """The server's clock, to the second."""
        _, headers = await self._call("GET", "/ping")
        parsed = parsedate_tz(headers.get("Date", ""))
        return None if parsed is None else mktime_tz(parsed) * 1000

    async def query(self, influxql: str) -> list[dict[str, Any]]:
        """The series of one statement, with times in milliseconds."""
        parameters = {"db": self.config.bucket, "epoch": "ms", "q": influxql}
        body, _ = await self._call("POST", "/query", parameters)
        result = (body.get("results") or [{}])[0]
        # Errors in a query often come with status 200.
        if error := result.get("error") or body.get("error"):
            raise StoreUnavailable(f"it refused a query: {self._clean(error)}")
        return list(result.get("series", []))

    async def write(self, lines: bytes) -> Rejected:
        """Write any amount of line protocol. After StoreUnavailable, send it all again."""
        bodies = list(split(lines, self._body_bytes))
        try:
            return await in_task(self._write_all(bodies))
        except StoreUnavailable as error:
            if error.status != 404:
                raise
        await self._create_bucket()
        return await in_task(self._write_all(bodies))

    async def _write_all(self, bodies: list[bytes]) -> Rejected:
        try:
            async with asyncio.TaskGroup() as group:
                writes = [group.create_task(self._write(body)) for body in bodies]
        except* StoreUnavailable as errors:
            raise errors.exceptions[0] from None
        return sum((write.result() for write in writes), Rejected())

    async def _write(self, body: bytes) -> Rejected:
        try:
            async with self._slots:
                parameters = {"db": self.config.bucket, "precision": "ms"}
                await self._call("POST", "/write", parameters, body, success=204)
        except StoreUnavailable as error:
            if error.status not in (400, 413, 422):
                raise
            return await self._salvage(body, error)
        return Rejected()

    async def _salvage(self, body: bytes, error: StoreUnavailable) -> Rejected:
        """Get the good points of a refused body in, so that a bad one never blocks the rest."""
        text = error.said
        if error.status == 413:
            # Or every later request would find the same limit by halving.
            self._body_bytes = min(self._body_bytes, max(len(body) // 2, _LEAST_BODY_BYTES))
        elif _ABOUT_A_LIMIT.search(text) or not _ABOUT_A_POINT.search(text):
            raise error
        elif "partial write" in text and "line_number" not in text:
            # The rest is stored. 1.x leaves unparsable lines out of `dropped`.
            dropped = re.findall(r"dropped[= ](\d+)", text)
            return _rejected(max(1, int(dropped[-1]) if dropped else 0), error)
        middle = body.rfind(b"\n", 0, len(body) // 2) + 1 or body.find(b"\n", 0, -1) + 1
        if not middle:
            if error.status == 413 and len(body) < _LEAST_BODY_BYTES // 8:
                raise error  # No ordinary point could be written, so it is no fault of this one.
            return _rejected(1, error)
        return await self._write(body[:middle]) + await self._write(body[middle:])

    async def _create_bucket(self) -> None:
        bucket = self.config.bucket
        try:
            # InfluxDB 3 creates it with the first write, and never answers 404.
            if (await self.version()).startswith("1"):
                await self.query(f'CREATE DATABASE "{bucket}"')
                return
            named = {"org": self.config.org} if self.config.org else {}
            orgs = (await self._call("GET", "/api/v2/orgs", named))[0].get("orgs") or []
            if len(orgs) != 1:
                raise StoreUnavailable("it is not clear in which organisation. Set org")
            new = {"name": bucket, "orgID": orgs[0]["id"], "retentionRules": []}
            await self._call("POST", "/api/v2/buckets", body=new)
        except StoreUnavailable as error:
            if "already exists" not in str(error):
                raise StoreUnavailable(
                    f"there is no bucket {bucket!r}, and Icepoint cannot create it ({error}). "
                    "Create it, or check url and bucket under [influxdb]",
                    404,
                ) from None

    async def _call(
        self,
        method: str,
        path: str,
        parameters: dict[str, str] | None = None,
        body: bytes | dict[str, Any] | None = None,
        success: int | None = None,
    ) -> tuple[dict[str, Any], Any]:
        # The library's own write and query APIs use paths that InfluxDB 1.6 does not have.
        kind = "application/json" if isinstance(body, dict) else "text/plain"
        try:
            answer, status, headers = await self._api.call_api(
                path,
                method,
                query_params=list((parameters or {}).items()),
                header_params={"Content-Type": kind, "Accept": "application/json"},
                body=b"" if body is None and method == "POST" else body,
                response_type="object",
                _return_http_data_only=False,
            )
        except ApiException as error:
            status = int(error.status or 0)
            said = (
                error.body.decode(errors="replace") if isinstance(error.body, bytes) else error.body
            )
            message = f"it answered {status}: {self._clean(said or error.reason)}"
            if status in (401, 403):
                message = f"{message}. {_LOGIN_CURE}"
            elif 300 <= status < 400:
                message = f"{message}. {_URL_CURE}"
            raise StoreUnavailable(message, status, said or "") from None
        except (aiohttp.ClientError, OSError) as error:
            raise StoreUnavailable(self._clean(str(error) or "it did not answer in time")) from None
        if success and status != success:
            # InfluxDB 2 answers any unknown path with its web page, and so do proxies and portals.
            message = f"it answered {status} where a write gets {success}. {_URL_CURE}"
            raise StoreUnavailable(message, status)
        return answer if isinstance(answer, dict) else {}, headers

    def _clean(self, text: object) -> str:
        text = str(text)
        try:
            said = json.loads(text)
            text = text if "data" in said else said.get("message") or said["error"]
        except (ValueError, KeyError, TypeError, AttributeError):
            pass
        for secret in self._secrets:
            text = str(text).replace(secret, "***")
        text = " ".join(str(text).split())
        return text if len(text) <= 400 else f"{text[:300]} ... {text[-90:]}"
