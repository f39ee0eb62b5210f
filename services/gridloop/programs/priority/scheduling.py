"""A household's best schedule under prices or strips (Gérard, Eq. 2.14 to 2.41), with perfect foresight.

Costs in the model are in USD/MWh times kW for one slot, which keeps them well above the solver's tolerances.
"""

import time
from collections import defaultdict
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any

import numpy as np

from gridloop.contracts.arrays import Floats
from gridloop.programs.priority.household import Household, Job, Plan, Prices, Service, Store, bill_usd
from gridloop.solver.highs import Limits, Solver

_WEAR = 1e-5
"""A cost on charging, too small to change a result, so that a store does not cycle for nothing."""
_NOISE_KW = 1e-6
_PADDING_USD = 5.0
"""The solver's gap is a share of the cost plus this, or a week that costs little would take longest."""


def _values(variables: Any) -> Floats:
    return np.array([variable.value or 0.0 for variable in variables], dtype=float)


class _Program:
    def __init__(self, home: Household, terms: Prices | Service) -> None:
        import pyomo.environ as pyo

        self.pyo, self.home, self.terms = pyo, home, terms
        self.usd = 1000 / home.slot_h
        model = self.model = pyo.ConcreteModel("household")
        slots = range(len(home.load_kw))
        load, solar = home.load_kw.tolist(), home.solar_kw.tolist()
        model.rules = pyo.ConstraintList()
        model.free = pyo.VarList(domain=pyo.NonNegativeReals)
        model.whole = pyo.VarList(domain=pyo.Binary)
        self.draws: list[list[Any]] = [[] for _ in slots]
        self.costs: list[Any] = []
        self.finished = [self._add_job(job) for job in home.jobs]
        self.flows = [self._add_store(store) for store in home.stores]
        model.shed = pyo.Var(slots, bounds=lambda _, t: (0, load[t]))
        self.costs += [home.shortage_usd_mwh * shed for shed in model.shed.values()]
        model.grid = pyo.Var(slots, bounds=(0, None))
        for t in slots:
            # Solar power is the slack of this row: any part of it may be spilled.
            spilled = model.grid[t] + model.shed[t] - sum(self.draws[t])
            model.rules.add((load[t] - solar[t], spilled, load[t]))
        if isinstance(terms, Prices):
            self.costs += [price * model.grid[t] for t, price in enumerate(terms.price_usd_mwh.tolist())]
        else:
            self._add_strips(terms)
            for job, done in zip(home.jobs, self.finished, strict=True):
                self._tighten(job, done, terms)
        model.cost = pyo.Objective(expr=sum(self.costs) + self.usd * _PADDING_USD)

    def _variable(self, most: float | None) -> Any:
        variable = self.model.free.add()
        variable.setub(most)
        return variable

    def _add_strips(self, terms: Service) -> None:
        model, options = self.model, range(len(terms.served))
        self.costs += [terms.service_charge_usd_mwh * grid for grid in model.grid.values()]
        if terms.power_kw is not None:
            for t, most in enumerate((terms.power_kw @ terms.served).tolist()):
                model.grid[t].setub(most)
            self.costs.append(len(model.grid) * float(terms.priority_charge_usd_mwh @ terms.power_kw))
            return
        model.power = self.pyo.Var(options, bounds=(0, None))
        for t, served in enumerate(terms.served.T.tolist()):
            model.rules.add(model.grid[t] <= sum(model.power[i] for i in options if served[i]))
        charges = (len(model.grid) * terms.priority_charge_usd_mwh).tolist()
        self.costs += [charges[i] * model.power[i] for i in options]

    def _add_job(self, job: Job) -> list[list[Any]]:
        """``done[stage][pause]`` says that the stage has run by the slot ``job.slots(stage)[pause]``.

        Unlike the thesis's variable for each stage and slot, this needs only rows of two terms, and its
        relaxation is exact for a job on its own.
        """
        pauses = len(job.slots(0))
        self.costs.append(self.usd * job.undone_usd)
        if pauses < 1:
            return []
        rules, whole = self.model.rules, self.model.whole
        runs = whole.add()
        done = [[*(whole.add() for _ in range(pauses - 1)), runs] for _ in job.stages_kw]
        for stage, (row, power_kw) in enumerate(zip(done, job.stages_kw, strict=True)):
            for earlier, later in pairwise(row):
                rules.add(earlier <= later)
            for pause, by_now in enumerate(row):
                now = by_now - row[pause - 1] if pause else by_now
                self.draws[job.slots(stage)[pause]].append(power_kw * now)
                if stage and pause < pauses - 1:
                    rules.add(by_now <= done[stage - 1][pause])
                if stage == len(done) - 1:
                    usd = job.discomfort_usd(job.slots(stage)[pause]) - job.undone_usd
                    self.costs.append(self.usd * usd * now)
        return done

    def _tighten(self, job: Job, done: list[list[Any]], terms: Service) -> None:
        """Rows that every schedule meets, and that keep a relaxed stage from spreading thin over a strip."""
        home, model = self.home, self.model
        own_kw = home.solar_kw.copy()
        for store in home.stores:
            own_kw[store.first : store.end] += store.discharge_kw
        ahead = [
            (job.slots(stage)[pause], stage, by_now - row[pause - 1] if pause else by_now)
            for stage, row in enumerate(done)
            for pause, by_now in enumerate(row)
        ]
        if terms.power_kw is not None:
            spare_kw, forced = terms.power_kw @ terms.served + own_kw - home.load_kw, defaultdict(list)
            for t, stage, now in ahead:
                if job.stages_kw[stage] > spare_kw[t] + home.load_kw[t] + _NOISE_KW:
                    model.rules.add(now <= 0)
                elif (short_kw := job.stages_kw[stage] - max(spare_kw[t], 0.0)) > _NOISE_KW:
                    forced[t].append(short_kw * now)
            for t, parts in forced.items():
                model.rules.add(model.shed[t] >= sum(parts) + max(-spare_kw[t], 0.0))
            return
        shares: dict[int, dict[int, Any]] = defaultdict(dict)

        def given_up(t: int, stage: int, now: Any) -> Any:
            """The load that is shed in a slot if this stage runs in it."""
            if stage not in shares[t]:
                shares[t][stage] = self._variable(None)
                model.rules.add(shares[t][stage] <= home.load_kw[t] * now)
            return shares[t][stage]

        for pattern in np.unique(terms.served[:, job.first : job.end], axis=1).T:
            within = ~(terms.served & ~pattern[:, None]).any(axis=0)
            kept = sum(model.power[i] for i in np.flatnonzero(pattern).tolist())
            for stage, power_kw in enumerate(job.stages_kw):
                runs = [(t, now) for t, k, now in ahead if k == stage and within[t] and power_kw > own_kw[t]]
                if runs and power_kw >= max(job.stages_kw) / 2:
                    alone = sum((power_kw - own_kw[t]) * now for t, now in runs)
                    model.rules.add(alone <= kept)
                    with_load = sum(home.load_kw[t] * now - given_up(t, stage, now) for t, now in runs)
                    model.rules.add(alone + with_load <= kept)
        for t, by_stage in shares.items():
            model.rules.add(sum(by_stage.values()) <= model.shed[t])

    def _add_store(self, store: Store) -> list[tuple[Any, Any]]:
        slot_h, stored, flows = self.home.slot_h, store.start_kwh, []
        for t in range(store.first, store.end):
            charge, discharge = self._variable(store.charge_kw), self._variable(store.discharge_kw)
            before, stored = stored, self._variable(store.capacity_kwh)
            self.model.rules.add(stored == before + slot_h * store.efficiency * charge - slot_h * discharge)
            self.draws[t].append(charge - discharge)
            self.costs.append(_WEAR * charge)
            flows.append((charge, discharge))
        if store.wanted_kwh:
            lacking = self._variable(None)
            self.model.rules.add(lacking + stored >= store.wanted_kwh)
            self.costs.append(self.home.shortage_usd_mwh / slot_h * lacking)
        return flows

    def both_ways(self) -> bool:
        return any(min(c.value, d.value) > _NOISE_KW for flows in self.flows for c, d in flows)

    def hold_directions(self) -> None:
        """Keep each store to the way in which its energy moves in the present solution."""
        for store, flows in zip(self.home.stores, self.flows, strict=True):
            for charge, discharge in flows:
                (discharge if store.efficiency * charge.value >= discharge.value else charge).setub(0)

    def choose_directions(self) -> None:
        """Eq. 2.31 and 2.32, which matter only where a negative price pays for wasting energy."""
        for store, flows in zip(self.home.stores, self.flows, strict=True):
            for charge, discharge in flows:
                charge.setub(store.charge_kw)
                discharge.setub(store.discharge_kw)
                charging = self.model.whole.add()
                self.model.rules.add(charge <= store.charge_kw * charging)
                self.model.rules.add(discharge <= store.discharge_kw * (1 - charging))

    def plan(self) -> Plan:
        home, model, terms = self.home, self.model, self.terms
        job_slots = tuple(
            tuple(job.slots(stage)[int(_values(row).round().argmax())] for stage, row in enumerate(done))
            if done and done[0][-1].value > 0.5
            else ()
            for job, done in zip(home.jobs, self.finished, strict=True)
        )
        stores_kw = np.zeros((len(home.stores), len(home.load_kw)))
        for row, store, flows in zip(stores_kw, home.stores, self.flows, strict=True):
            row[store.first : store.end] = [charge.value - discharge.value for charge, discharge in flows]
        power_kw = np.zeros(0)
        if isinstance(terms, Service):
            power_kw = _values(model.power.values()).clip(0) if terms.power_kw is None else terms.power_kw
        grid_kw, shed_kw = _values(model.grid.values()), _values(model.shed.values())
        return _costed(home, terms, grid_kw, shed_kw, stores_kw, job_slots, power_kw)


def _costed(
    home: Household,
    terms: Prices | Service,
    grid_kw: Floats,
    shed_kw: Floats,
    stores_kw: Floats,
    job_slots: tuple[tuple[int, ...], ...],
    power_kw: Floats,
) -> Plan:
    jobs_kw, discomfort_usd = np.zeros(len(grid_kw)), 0.0
    for job, slots in zip(home.jobs, job_slots, strict=True):
        jobs_kw[list(slots)] += job.stages_kw[: len(slots)]
        discomfort_usd += job.discomfort_usd(slots[-1]) if slots else job.undone_usd
    short_kwh = float(shed_kw.sum()) * home.slot_h
    for store, row in zip(home.stores, stores_kw, strict=True):
        gained_kwh = float(np.where(row > 0, store.efficiency * row, row).sum()) * home.slot_h
        short_kwh += max(store.wanted_kwh - store.start_kwh - gained_kwh, 0.0)
    discomfort_usd += short_kwh * home.shortage_usd_mwh / 1000
    bill = bill_usd(terms, grid_kw, power_kw, home.slot_h)
    return Plan(
        grid_kw=grid_kw,
        shed_kw=shed_kw,
        jobs_kw=jobs_kw,
        stores_kw=stores_kw,
        job_slots=job_slots,
        power_kw=power_kw,
        bill_usd=bill,
        discomfort_usd=discomfort_usd,
        unserved_kwh=short_kwh,
    )


def _prompt_plan(home: Household, terms: Prices | Service) -> Plan:
    """A plan that needs no solver: each job starts at once if it fits, and a car charges as it can."""
    need_kw, power_kw = (home.load_kw - home.solar_kw).clip(0), np.zeros(0)
    spare_kw = np.full(len(need_kw), np.inf)
    if isinstance(terms, Service):
        power_kw = np.zeros(len(terms.served)) if terms.power_kw is None else terms.power_kw
        if terms.power_kw is None:
            stages = max((max(job.stages_kw) for job in home.jobs), default=0.0)
            power_kw[-1] = need_kw.max() + stages
        spare_kw = power_kw @ terms.served
    grid_kw = np.minimum(need_kw, spare_kw)
    shed_kw, job_slots = need_kw - grid_kw, []
    for job in home.jobs:
        slots: list[int] = []
        for stage, stage_kw in enumerate(job.stages_kw):
            later = (t for t in job.slots(stage) if not slots or t > slots[-1])
            slots += list(islice((t for t in later if grid_kw[t] + stage_kw <= spare_kw[t]), 1))
        slots = slots if len(slots) == len(job.stages_kw) else []
        grid_kw[slots] += job.stages_kw[: len(slots)]
        job_slots.append(tuple(slots))
    stores_kw = np.zeros((len(home.stores), len(need_kw)))
    for store, row in zip(home.stores, stores_kw, strict=True):
        stay = slice(store.first, store.end)
        wanted = max(store.wanted_kwh - store.start_kwh, 0.0) / store.efficiency / home.slot_h
        possible = np.cumsum((spare_kw - grid_kw)[stay].clip(0, store.charge_kw))
        row[stay] = np.diff(np.minimum(possible, wanted), prepend=0.0)
        grid_kw += row
    return _costed(home, terms, grid_kw, shed_kw, stores_kw, job_slots=tuple(job_slots), power_kw=power_kw)


def _least_usd(home: Household, terms: Prices | Service) -> float:
    """A bound that needs no solver: every reward earned, and all power drawn at every negative price."""
    least = -sum(job.on_time_usd for job in home.jobs)
    if isinstance(terms, Prices):
        flexible_kw = sum(max(job.stages_kw) for job in home.jobs) + sum(s.charge_kw for s in home.stores)
        least += float(terms.price_usd_mwh.clip(max=0) @ (home.load_kw + flexible_kw)) * home.slot_h / 1000
    return least


def schedule(home: Household, terms: Prices | Service, limits: Limits | None = None) -> Plan:
    """The plan with the least bill plus discomfort, or the best that was found within the limits."""
    limits = limits or Limits()
    program = _Program(home, terms)
    solver, began = Solver(program.model), time.monotonic()
    plans, least_usd, stopped = [_prompt_plan(home, terms)], _least_usd(home, terms), False
    # Most schedules need only the first step. The second gives a plan, but no bound.
    for step in (None, program.hold_directions, program.choose_directions):
        if step:
            step()
        left = None if limits.seconds is None else max(limits.seconds - (time.monotonic() - began), 0.0)
        outcome = solver.solve(replace(limits, seconds=left if step else limits.seconds))
        stopped = outcome.status == "stopped"
        if outcome.bound is not None and step != program.hold_directions:
            least_usd = max(least_usd, outcome.bound / program.usd - _PADDING_USD)
        if outcome.has_solution and (step or not program.both_ways()):
            plans.insert(0, program.plan())
            if not step or plans[0].cost_usd - least_usd <= limits.gap * abs(least_usd + _PADDING_USD):
                break
        if stopped and (step or not outcome.has_solution):
            break
    best = min(plans, key=lambda plan: round(plan.cost_usd, 9))
    return replace(best, gap_usd=max(best.cost_usd - least_usd, 0.0), stopped=stopped)
