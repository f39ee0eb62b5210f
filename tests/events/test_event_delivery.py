"""What scheduled events deliver and pay. Expected values are worked by hand from the meters given."""

from datetime import date

import numpy as np
import pytest
from msgspec.structs import replace

from gridloop.contracts.controls import FeederMode, OptOut
from gridloop.contracts.enrolment import Tariff
from gridloop.contracts.events import EventDelivery, EventOrder, EventShares, EventTerms
from gridloop.contracts.hedge_messages import EmergencyOrder, HedgeDelivery, HedgeEvent
from gridloop.contracts.ledger import CUSTOMER, Postings
from gridloop.events.calls import Calls
from gridloop.events.totals import whole_event
from gridloop.programs import PROGRAMS
from gridloop.programs.market.control_group import control_group
from gridloop.runtime.saving.state import GUARDED_FORMAT
from gridloop.settlement.baseline import Usage, from_controls
from tests.programs.hedge.feeder import HOUR, Live, header, homes, prices, spike, weather
from tests.programs.hedge.histories import JULY
from tests.programs.hedge.test_delivery import readings

DAY = 24 * HOUR
SERVICES = ("hedge", "settlement")


def order(name="e", day=JULY, **terms):
    usual = {"start": day + 15 * HOUR, "end": day + 17 * HOUR, "release_minutes": 0, "value_usd_kw": 8.0}
    return EventOrder(**header(day), event_id=name, terms=EventTerms(**usual | terms))


def called_by(live, order):
    return Calls(PROGRAMS.event_rules(), live.roster, order).called


def responding(called):
    """Homes use 3 kW. Called ones drop to 1 kW from 15:00 to 17:00, and then take 4 kW for an hour."""
    kw = np.full((24, len(called)), 3.0)
    kw[15:17, called], kw[17, called] = 1.0, 4.0
    return kw


def paid_usd(live, kind="event_credit"):
    postings = [each for each in live.of(Postings) if each.kind == kind]
    assert not any(each.imbalance_micro_usd() for each in postings)
    return -sum(int(each.amounts(CUSTOMER).sum()) for each in postings) / 1e6


def played(records, event, price=60.0, more=(), **settings):
    live = Live(records, SERVICES, strike_usd_mwh=9000.0, **settings)
    meters = readings(responding(called_by(live, event)))
    return live.run(21, [event, *meters, *prices([price] * 96), *more], step_s=900)


@pytest.mark.parametrize(("price", "wholesale_usd"), [(60.0, 0.0), (20.0, -0.12), (1060.0, 3.0)])
def test_a_hedge_home_earns_its_share_of_the_stated_and_the_wholesale_value(price, wholesale_usd):
    live = played(homes(20), order(), price)
    whole = whole_event(live.of(EventDelivery))
    assert (whole.homes_called, whole.homes_measured, whole.control_homes) == (15, 15, 5)
    assert (whole.reduction_kw.value, whole.removed_kwh.value, whole.recovered_kwh.value) == (30, 60, 15)
    assert whole.value_usd.value == pytest.approx(15 * (2 * 8 + wholesale_usd))
    assert paid_usd(live) == whole.credit_usd == pytest.approx(0.25 * whole.value_usd.value)
    assert (whole.load.metered_kw[0], whole.load.baseline_kw[0]) == (15, 45)
    (shares,) = live.of(EventShares)
    earned = {"called": pytest.approx(whole.credit_usd / 15), "control": 0}
    assert list(shares.earned_usd) == [earned[role] for role in shares.roles]


@pytest.mark.parametrize("billing", ["flat_with_credit", "local_price"])
def test_a_market_home_has_the_wholesale_value_from_its_tariff_alone(billing):
    records = [replace(home, program="market", billing=billing) for home in homes(20)]
    live = played(records, order(), 1060.0)
    assert paid_usd(live) == pytest.approx(0.25 * 15 * 2 * 8)


def test_the_markets_own_control_group_is_the_events_whatever_share_is_asked():
    live = Live([replace(home, program="market", billing="flat_with_credit") for home in homes(100)])
    held_back = control_group(live.roster, date(2019, 7, 1))
    assert np.array_equal(called_by(live, order(control_share=0.5)), ~held_back)
    (_, everyone) = Calls(PROGRAMS.event_rules(), live.roster, order(control_share=0.0)).groups[:2]
    assert everyone.called.all()
    assert everyone.earns_wholesale


def test_late_and_corrected_meters_are_measured_again_and_each_kwh_is_credited_once():
    live, event = Live(homes(20), SERVICES), order()
    called = called_by(live, event)
    live.run(21, [event, *prices([60.0] * 96)], step_s=HOUR)
    assert [each.status for each in live.of(EventDelivery)] == ["no readings"]
    assert live.host.partitions[1]._work["f"].state_format() == GUARDED_FORMAT
    live.restart().run(30, readings(responding(called), known_at=JULY + 2 * DAY), step_s=HOUR)
    assert paid_usd(live) == 0.25 * 15 * 16
    live.restart().run(2, readings(responding(called), known_at=live.now), step_s=HOUR)
    assert (paid_usd(live), len(live.of(EventDelivery))) == (0.25 * 15 * 16, 2)
    corrected = responding(called)
    corrected[15:17, called] = 2.0
    live.restart().run(2, readings(corrected, known_at=live.now), step_s=HOUR)
    assert paid_usd(live) == whole_event(live.of(EventDelivery)).credit_usd == 0.25 * 15 * 8
    live.run(72, step_s=4 * HOUR)
    assert live.host.partitions[1]._work["f"].processors.states()["Settlement"].events is None
    assert paid_usd(live) == 0.25 * 15 * 8


def test_a_large_home_that_halves_its_load_earns_more_than_a_small_one():
    live, event = Live(homes(20), SERVICES), order()
    called, size = called_by(live, event), np.arange(1.0, 21.0)
    kw = np.where(np.arange(24) >= 15, 2.0, 1.0)[:, None] * size
    kw[15:17, called] /= 2
    (shares,) = live.run(21, [event, *readings(kw)], step_s=HOUR).of(EventShares)
    assert np.array(shares.earned_usd) == pytest.approx(0.25 * 8 * size * called)


def test_a_home_that_opted_out_or_is_in_another_program_earns_nothing():
    records = [*homes(20), *homes(1, 20, in_other_program=True)]
    away = f"h{np.flatnonzero(called_by(Live(records), order()))[0]}"
    live = played(records, order(), more=[OptOut(**header(JULY), home_id=away, until=JULY + DAY)])
    (shares,) = live.of(EventShares)
    assert "a20" not in shares.parties
    own = shares.of_party(away.replace("h", "a"))
    assert (own.roles, own.earned_usd, paid_usd(live)) == (("opted_out",), (0,), 0.25 * 14 * 16)


def test_an_event_on_a_feeder_that_has_gone_into_shadow_is_not_settled():
    live = played(homes(20), order(), more=[FeederMode(**header(JULY + HOUR), mode="shadow")])
    assert not live.of(EventDelivery)


def test_feeders_too_small_to_measure_are_measured_together_and_pay_the_fallback():
    chance, deliveries, tables, groups = np.random.default_rng(1), [], [], []
    event = order(control_share=0.4, fallback_credit_usd=1.5)
    for number in range(6):
        records = homes(4, 4 * number)
        live = Live(records, SERVICES)
        called = called_by(live, event)
        kw = responding(called) * chance.uniform(0.5, 1.5, (24, 4))
        ids = tuple(home.home_id for home in records)
        live.run(21, [event, *(replace(each, home_ids=ids) for each in readings(kw))], step_s=HOUR)
        (delivery,) = live.of(EventDelivery)
        assert (delivery.status, paid_usd(live)) == ("no baseline", 1.5 * called.sum())
        deliveries.append(replace(delivery, feeder_id=str(number)))
        tables.append(kw)
        groups.append(called)
    kw, called = np.hstack(tables), np.concatenate(groups)
    usages = (
        Usage(kw[15:17, rows], np.zeros(rows.sum()), kw[:15, rows].mean(0)) for rows in (called, ~called)
    )
    as_one_feeder = from_controls(*usages)
    removed = whole_event(deliveries).removed_kwh
    assert removed.value == pytest.approx((as_one_feeder.power_kw - kw[15:17, called]).sum(), rel=1e-4)
    assert removed.standard_error == pytest.approx(np.linalg.norm(as_one_feeder.errors_kw.sum(0)), rel=1e-3)


def after_quiet_days(*orders):
    """Two homes that have used 3 kW for 15 days, and then respond."""
    live, day = Live(homes(2), SERVICES, strike_usd_mwh=9000.0, release_minutes=0), JULY + 15 * DAY
    history = [replace(live.feeder, known_at=1, tariff=Tariff()), *readings(np.full((15 * 24, 2), 3.0))]
    live.run(15 * 24, history, step_s=12 * HOUR)
    news = [*readings(responding([True, True]), day), *prices([1060.0] * 96, day), *weather(24, start=day)]
    return live.run(21, [*news, *(make(day) for make in orders)], step_s=900)


def fleet_emergency(day):
    return order("sos", day, cause="emergency", control_share=0.0, value_usd_kw=0.0)


def scheduled(day):
    return order("e", day, control_share=0.0, value_usd_kw=0.0)


def feeder_emergency(day):
    return EmergencyOrder(**header(day + 15 * HOUR), until=day + 17 * HOUR)


@pytest.mark.parametrize(
    "orders", [(fleet_emergency,), (scheduled, fleet_emergency), (fleet_emergency, feeder_emergency)]
)
def test_an_emergency_is_measured_by_like_days_and_credited_once_whatever_it_overlaps(orders):
    live = after_quiet_days(*orders)
    assert paid_usd(live) + paid_usd(live, "hedge_credit") == pytest.approx(0.25 * 2 * 3.0)


def test_a_price_event_makes_way_and_is_not_credited_for_a_scheduled_ones_time():
    live, event = Live(homes(20), SERVICES, control_share=0.25), order(value_usd_kw=0.0)
    meters = readings(responding(called_by(live, event)))
    live.run(23, [event, *meters, *prices(spike(48, 48)), *weather(24)])
    (first, ended), *_ = live.events()
    assert (first, ended) == (JULY + 12 * HOUR + 900, JULY + 14 * HOUR)
    assert not live.setbacks()[14 * 12 : 19 * 12].any()
    assert live.setbacks()[19 * 12].any()
    assert "kept for a scheduled event" in next(e.reason for e in live.of(HedgeEvent) if e.action == "end")
    assert live.of(HedgeDelivery)[0].measured_until == JULY + 15 * HOUR
    assert (paid_usd(live, "hedge_credit"), paid_usd(live)) == (0, pytest.approx(0.25 * 15 * 3.0))


def test_an_event_that_is_ended_within_a_quarter_hour_does_not_count_its_release_as_a_deeper_cut():
    """Homes draw 2 kW less in the first five minutes, and nearly all are still held in the next ten."""
    live = played(homes(20), order(end=JULY + 15 * HOUR + 300, release_minutes=180, recovery_minutes=15))
    assert whole_event(live.of(EventDelivery)).reduction_kw.value == pytest.approx(15 * 2, rel=0.03)
    assert paid_usd(live) == pytest.approx(0.25 * 15 * 2 * 8, rel=0.03)


def earlier_fleet_emergency(day):
    times = {"start": day + 13 * HOUR, "end": day + 14 * HOUR, "recovery_minutes": 240}
    return order("sos", day, **times, cause="emergency", control_share=0.0, value_usd_kw=0.0)


def earlier_feeder_emergency(day):
    return EmergencyOrder(**header(day + 14 * HOUR), until=day + 14 * HOUR + 1800)


def valued(day):
    return order("e", day, control_share=0.0)


@pytest.mark.parametrize("emergency", [earlier_fleet_emergency, earlier_feeder_emergency])
def test_an_event_in_the_recovery_of_an_emergency_has_its_own_time_and_is_paid_in_full_once(emergency):
    live = after_quiet_days(valued, emergency)
    own = whole_event(each for each in live.of(EventDelivery) if each.event_id == "e")
    assert own.reduction_kw.value == 2 * 2
    assert paid_usd(live) + paid_usd(live, "hedge_credit") == pytest.approx(0.25 * 2 * (2 * 8 + 3.0))


def test_two_events_that_two_gateways_took_for_the_same_time_are_credited_as_one():
    assert paid_usd(played(homes(20), order(), more=[order("twin")])) == 0.25 * 15 * 2 * 8


@pytest.mark.parametrize(
    "change", [{"cancelled": True}, {"terms": order(day=JULY + DAY, fallback_credit_usd=5.0).terms}]
)
def test_an_event_called_off_in_its_last_second_pays_nothing_though_settlement_hears_late(change):
    event = order(fallback_credit_usd=5.0)
    called_off = replace(event, known_at=event.terms.start + 1, revision=1, **change)
    live = played(homes(20), event, more=[called_off])
    assert (live.of(EventDelivery), paid_usd(live)) == ([], 0)
