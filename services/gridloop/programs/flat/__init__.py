"""The baseline: every home on its own thermostat, at one rate."""

from __future__ import annotations

from typing import TYPE_CHECKING

from gridloop.programs.spec import Program

if TYPE_CHECKING:
    from gridloop.settlement.tariff import Charges


class FlatProgram(Program):
    name = "flat"
    in_words = "the flat rate"

    def tariff(self) -> Charges:
        from gridloop.programs.flat.tariff import charges

        return charges
