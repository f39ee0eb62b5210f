"""What a household has to schedule, and the terms on which it gets power."""

from dataclasses import dataclass

import numpy as np

from gridloop.contracts.arrays import Bools, Floats
from gridloop.contracts.priority import SHORTAGE_USD_MWH


@dataclass(frozen=True)
class Job:
    """One run of an appliance. Its stages take a slot each, in order and at full power, and it may pause.

    It runs in the slots from ``first`` up to ``end``, or not at all, and is late from the slot ``due`` on.
    """

    stages_kw: tuple[float, ...]
    first: int
    due: int
    end: int
    late_usd_per_slot: float
    undone_usd: float
    on_time_usd: float = 0.0
    pause_slots: int = 1
    """It waits, before it starts and between stages, for multiples of this."""

    def slots(self, stage: int) -> range:
        """Where a stage can run. The same place in two stages' ranges means no pause between them."""
        return range(self.first + stage, self.end - len(self.stages_kw) + stage + 1, self.pause_slots)

    def discomfort_usd(self, last_slot: int) -> float:
        late_slots = last_slot + 1 - self.due
        return self.late_usd_per_slot * late_slots if late_slots > 0 else -self.on_time_usd


@dataclass(frozen=True)
class Store:
    """A battery, or a car for one stay, in the slots from ``first`` up to ``end``. Charging loses energy."""

    first: int
    end: int
    capacity_kwh: float
    charge_kw: float
    discharge_kw: float
    efficiency: float
    start_kwh: float = 0.0
    wanted_kwh: float = 0.0
    """What it lacks of this at its end counts as load that was not served."""


@dataclass(frozen=True)
class Household:
    """Inflexible load and solar power by slot, and what can be moved. Spare solar power earns nothing."""

    load_kw: Floats
    solar_kw: Floats
    slot_h: float
    jobs: tuple[Job, ...] = ()
    stores: tuple[Store, ...] = ()
    shortage_usd_mwh: float = SHORTAGE_USD_MWH


@dataclass(frozen=True)
class Prices:
    """Any amount of power, at a price for each slot."""

    price_usd_mwh: Floats


@dataclass(frozen=True)
class Service:
    """Strips, with a row of ``served`` for each option. Without ``power_kw``, the best are chosen."""

    served: Bools
    priority_charge_usd_mwh: Floats
    service_charge_usd_mwh: float
    power_kw: Floats | None = None


@dataclass(frozen=True)
class Plan:
    """A schedule and its costs. It may cost up to ``gap_usd`` more than the best one."""

    grid_kw: Floats
    shed_kw: Floats
    jobs_kw: Floats
    stores_kw: Floats
    """A row for each store, positive while it charges."""
    job_slots: tuple[tuple[int, ...], ...]
    """The slot of each stage of each job; empty for a job that is left undone."""
    power_kw: Floats
    bill_usd: float
    discomfort_usd: float
    unserved_kwh: float
    """The load that is shed, and what a car lacks when it leaves."""
    gap_usd: float = 0.0
    stopped: bool = False

    @property
    def cost_usd(self) -> float:
        return self.bill_usd + self.discomfort_usd


def bill_usd(terms: Prices | Service, grid_kw: Floats, power_kw: Floats, slot_h: float) -> float:
    if isinstance(terms, Prices):
        return float(np.dot(terms.price_usd_mwh, grid_kw)) * slot_h / 1000
    reserved = len(grid_kw) * np.dot(terms.priority_charge_usd_mwh, power_kw)
    return float(reserved + terms.service_charge_usd_mwh * grid_kw.sum()) * slot_h / 1000
