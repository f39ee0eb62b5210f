"""A day that has been posted, and only waits for corrections."""

from typing import Self

import numpy as np
from msgspec import Struct

from gridloop.contracts.arrays import Bools
from gridloop.runtime.saving.archive import Archived
from gridloop.settlement.books import Books
from gridloop.settlement.journal import Journal, Page, Terms


class _Contents(Struct):
    terms: Terms
    page: Page
    books: Books


class ArchivedDay(Struct, frozen=True):
    enrolled: Bools
    """It stays in memory, for each late reading is checked against it as it comes."""
    contents: Archived

    @classmethod
    def of(cls, terms: Terms, page: Page, books: Books) -> Self:
        return cls(enrolled_under(terms), Archived.of(_Contents(terms, page, books)))

    def reopened(self, since: Journal) -> tuple[Journal, Books]:
        """The whole day: what was archived, and then what has arrived since."""
        contents = self.contents.opened(_Contents)
        pages = dict(enumerate([contents.page, *since.pages.values()]))
        return Journal(contents.terms, pages, since.changed), contents.books


def enrolled_under(terms: Terms) -> Bools:
    return np.array([home.active for home in terms.homes], dtype=bool)
