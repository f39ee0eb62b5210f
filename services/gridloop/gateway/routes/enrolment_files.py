"""Enrolling from a file, with every row's faults told before anything is written."""

import asyncio
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import msgspec
from litestar.openapi.spec import OpenAPIFormat, OpenAPIMediaType, OpenAPIType, Operation, RequestBody, Schema
from litestar.params import QueryParameter
from msgspec import Meta, Struct

from gridloop.contracts.enrolment import Feeder, Home
from gridloop.gateway.core import Gateway
from gridloop.gateway.http import OPERATORS, Call, client_of, gateway_of, route
from gridloop.gateway.routes.enrolment import MOST_HOMES_AT_ONCE, PresetName

_MOST_LISTED = 200


class RowFault(Struct):
    line: Annotated[int | None, Meta(description="In the file, from 1. Null: the whole file.")]
    reason: str


class FileReceipt(Struct, kw_only=True):
    written: Annotated[bool, Meta(description="Never if there is a fault, or in a dry run.")]
    rows: int
    new: Annotated[dict[str, int], Meta(description="`feeders` or `homes`, of the rows without a fault.")]
    changed: dict[str, int]
    unchanged: int
    fault_count: int
    faults: Annotated[list[RowFault], Meta(description=f"The first {_MOST_LISTED}.")]
    warnings: list[str]


class _TakesFile(Operation):
    def __init__(self, **given: Any) -> None:
        super().__init__(**given)
        content = OpenAPIMediaType(Schema(type=OpenAPIType.STRING, format=OpenAPIFormat.BINARY))
        self.request_body = RequestBody({"application/octet-stream": content})


@route("POST", "/v1/enrolments", OPERATORS, tags=["enrolment"], operation_class=_TakesFile)
async def enrol_file(
    request: Call,
    preset: PresetName = None,
    dry_run: Annotated[bool, QueryParameter(description="Check it, and write nothing.")] = False,
) -> FileReceipt:
    """The body is a table of feeders or of homes, as for `gridloop enrol`. One fault refuses all rows."""
    # The table reader takes a while to import, and most gateways never need it.
    from gridloop.enrolment.review import review_table

    gateway, content = gateway_of(request), await request.body()
    state, enrolled = gateway.state, _enrolled(gateway)
    left = (home for home in enrolled.values() if isinstance(home, Home) and not home.active)
    consents = {home.key: consent for home in left if (consent := state.consent(home))}
    with TemporaryDirectory() as folder:
        file = Path(folder, "file")
        file.write_bytes(content)
        review = await asyncio.to_thread(
            review_table,
            file,
            enrolled=enrolled,
            erasures=state.directory.erasures,
            consents=consents,
            rules=gateway.parts.enrolment_rules,
            now=state.time.now(),
            preset=preset,
        )
    records: list[Feeder | Home] = [*review.changes.feeders, *review.changes.homes]
    written = not (dry_run or review.faults)
    for first in range(0, len(records) if written else 0, MOST_HOMES_AT_ONCE):
        some = records[first : first + MOST_HOMES_AT_ONCE]
        stamped = [msgspec.structs.replace(record, **gateway.header(record.feeder_id)) for record in some]
        await gateway.change(client_of(request), stamped)

    def without_path(words: str) -> str:
        return words.replace(f"{file}, ", "").replace(f"{file}: ", "").replace(str(file), "the file")

    return FileReceipt(
        written=written,
        rows=review.rows,
        new=dict(Counter(record.topic.name for record in records if record.key not in enrolled)),
        changed=dict(Counter(record.topic.name for record in records if record.key in enrolled)),
        unchanged=review.changes.unchanged,
        fault_count=len(review.faults),
        faults=[RowFault(fault.line, without_path(fault.cause)) for fault in review.faults[:_MOST_LISTED]],
        warnings=[without_path(warning) for warning in review.warnings[:_MOST_LISTED]],
    )


def _enrolled(gateway: Gateway) -> Mapping[str, Feeder | Home]:
    """A copy, for the review runs in a thread while the directory goes on changing."""
    directory = gateway.state.directory
    homes = {key: home for key, home in directory.homes.items() if not directory.erasures.is_blank(home)}
    return {**directory.feeders, **homes}


ROUTES = [enrol_file]
