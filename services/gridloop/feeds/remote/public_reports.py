"""The files that ERCOT lists on its website, which need no account."""

from collections.abc import Callable, Collection
from datetime import datetime, timedelta
from typing import Annotated, TypeVar

import msgspec
import polars as pl
from msgspec import Meta, Struct

from gridloop.contracts.timegrid import zone
from gridloop.feeds.formats.ercot import TIMEZONE
from gridloop.feeds.remote.reports import Listed, Report, read_quotes
from gridloop.feeds.remote.web import Clock, FeedError, Request, Transfer, Web
from gridloop.feeds.settings import FeedsSettings

T = TypeVar("T")


class Document(Struct, frozen=True):
    """A listed file. Its content never changes: a new issue has a new id."""

    id: Annotated[int, Meta(ge=0)] = msgspec.field(name="DocID")
    published: datetime = msgspec.field(name="PublishDate")
    name: str = msgspec.field(name="FriendlyName", default="")
    file_name: str = msgspec.field(name="ConstructedName", default="")
    size_bytes: int | None = msgspec.field(name="ContentSize", default=None)

    @property
    def published_at(self) -> int:
        """The offset is ignored: around a clock change, ERCOT gives Central time with the wrong one.

        The names of the files of the repeated hour have ``xhr`` in them.
        """
        if self.published.utcoffset() == timedelta(0):
            return int(self.published.timestamp())
        repeated = "xhr" in (self.name + self.file_name).lower()
        return int(self.published.replace(tzinfo=zone(TIMEZONE), fold=int(repeated)).timestamp())


class _Entry(Struct, rename="pascal"):
    document: Document


class _List(Struct, rename="pascal"):
    document_list: list[_Entry] | None = None


class _Listing(Struct):
    found: _List = msgspec.field(name="ListDocsByRptTypeRes")


def _read_listing(data: bytes) -> list[Document]:
    entries = msgspec.json.decode(data, type=_Listing, strict=False).found.document_list or []
    documents = {entry.document.id: entry.document for entry in entries}
    return sorted(documents.values(), key=lambda document: (document.published_at, document.id))


def _read_years(data: bytes) -> list[Document]:
    if not (documents := _read_listing(data)):
        raise ValueError("it lists no year")
    return documents


class PublicReports:
    def __init__(self, settings: FeedsSettings, clock: Clock) -> None:
        self._url = settings.ercot_reports_url.rstrip("/")
        self._clock = clock
        self._web = Web("ERCOT's website", settings.spacing_s, settings, clock)

    def recent(self, report: Report | Listed) -> list[Document]:
        """The last days' files, oldest first. Each is also listed as XML, which is left out."""
        return [
            document
            for document in self._listed(report.public_id, _read_listing)
            if report.named in document.name + document.file_name
            and (document.name.endswith("csv") or document.file_name.endswith(("csv.zip", ".csv")))
        ]

    def yearly(self, report: Report) -> dict[int, Document]:
        """The latest issue of each year's workbook."""
        assert report.yearly_id is not None
        years = {}
        for document in self._listed(report.yearly_id, _read_years):
            ending = (document.name or document.file_name).removesuffix(".zip").removesuffix(".xlsx")[-4:]
            if ending.isdecimal():
                years[int(ending)] = document
        return years

    def quotes(
        self,
        report: Report,
        document: Document,
        points: Collection[str] | None = None,
        transfer: Transfer | None = None,
    ) -> pl.DataFrame:
        return self.download(document, lambda name, data: read_quotes(report, name, data, points), transfer)

    def download(
        self, document: Document, read: Callable[[str, bytes], T], transfer: Transfer | None = None
    ) -> T:
        """What ``read`` makes of the file's name and content."""
        request = Request(f"{self._url}/misdownload/servlets/mirDownload", {"doclookupId": document.id})
        name = document.name or f"document {document.id}"
        return self._web.fetch(request, lambda data: read(name, data), transfer)

    def _listed(self, report_id: int, read: Callable[[bytes], list[Document]]) -> list[Document]:
        # An address that was asked for before can be answered from a cache, without the newest files.
        query = {"reportTypeId": report_id, "_": int(self._clock.now() * 1000)}
        request = Request(f"{self._url}/misapp/servlets/IceDocListJsonWS", query)
        try:
            return self._web.fetch(request, read)
        except FeedError as error:
            if error.status != 403:
                raise
            raise FeedError(f"{error}; ERCOT refuses addresses outside the United States", 403) from None
