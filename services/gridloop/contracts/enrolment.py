"""Feeders and homes. A feeder's record holds every setting that can change a result, so that all hosts
and workers decide alike."""

from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct, field

from gridloop.contracts import timegrid, topics
from gridloop.contracts.added import Added
from gridloop.contracts.dapp import DappSettings
from gridloop.contracts.devices import Appliance, Battery, Car, Device, RatedKilowatts, Solar, WaterHeater
from gridloop.contracts.errors import InputError
from gridloop.contracts.hedge import HedgeSettings
from gridloop.contracts.message import Celsius, Effective, Kilowatts, Name, Price, Share
from gridloop.contracts.network import Connection, NetworkSettings
from gridloop.contracts.priority import PrioritySettings, Subscription

ProgramName = Literal["flat", "market", "hedge", "dapp", "priority"]
PROGRAM_NAMES: tuple[ProgramName, ...] = get_args(ProgramName)
Heating = Literal["heat_pump", "resistance", "gas"]
Billing = Literal["local_price", "flat_with_credit"]
Bidding = Literal["myopic", "forward", "ramp"]
DEVICE_KINDS = ("car", "water_heater", "battery", "solar")
"""Those that have a field of their own in ``Home``."""
Thermostat = Literal["relay", "setpoint"]
StockKind = Literal["paper", "texas"]
ProtectionSeconds = Annotated[int, Meta(ge=0, le=3600)]


class Tariff(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What homes pay. The ledger bills energy alone. Others charge for delivery, but households weigh it."""

    flat_rate_usd_mwh: Annotated[float, Meta(gt=0, le=1e7)] = 60.0
    other_load_rate_usd_mwh: Annotated[
        Price | None, Meta(description="What a market home pays for load that does not bid. Null: flat.")
    ] = None
    congestion_ceiling_usd_mwh: Annotated[
        float, Meta(ge=0, le=1e7, description="The most that congestion moves a billed price.")
    ] = 500.0
    overload_cost_usd_mwh: Annotated[
        float, Meta(ge=0, le=1e7, description="What load over the limit costs the utility.")
    ] = 50.0
    open_days: Annotated[
        int, Meta(ge=1, le=400, description="How many ended days still take corrections.")
    ] = 35
    post_every_s: Annotated[
        int,
        Meta(ge=0, le=86_400, multiple_of=300, description="Also post the running day this often. 0: never."),
    ] = 0
    delivery_usd_mwh: Added[
        Annotated[float, Meta(ge=0, le=1e4, description="What a household pays on every kWh, beside energy.")]
    ] = 0.0
    comfort_rate_usd_mwh: Added[
        Annotated[
            Annotated[float, Meta(gt=0, le=1e7)] | None,
            Meta(description="The rate for energy at which households chose their setpoints. Null: flat."),
        ]
    ] = None
    retail_adder_usd_mwh: Added[
        Annotated[float, Meta(ge=0, le=1e4, description="The seller's margin on energy at local prices.")]
    ] = 0.0
    bill_cap_ratio: Added[
        Annotated[
            Annotated[float, Meta(ge=1, le=1000)] | None,
            Meta(description="The most that a month at local prices costs, as a multiple of the flat bill."),
        ]
    ] = None

    @property
    def comfort_worth_usd_mwh(self) -> float:
        """What a household at its own setpoint would just pay for one more MWh, with its delivery."""
        return (self.comfort_rate_usd_mwh or self.flat_rate_usd_mwh) + self.delivery_usd_mwh


class MarketSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    price_cap_usd_mwh: Annotated[float, Meta(gt=0, le=1e7)] = 10_000.0
    loss_markup: Annotated[Share, Meta(description="Added to the wholesale price, as a share of it.")] = 0.0
    overload_risk: Annotated[
        float, Meta(gt=0, le=0.5, description="How often the forecast's margin may prove too small.")
    ] = 0.01
    act_within_s: Annotated[
        int, Meta(ge=1, le=300, description="A price decided later into its interval is not billed.")
    ] = 150
    bidding: Annotated[Bidding, Meta(description="How the bidding service bids for homes.")] = "myopic"
    export_limit_kw: Annotated[
        Kilowatts | None, Meta(description="The most that the feeder exports. Null: the feeder's limit.")
    ] = None
    rebound_guard: Annotated[
        bool, Meta(description="Keep load under the peak that the homes would have made on their own.")
    ] = False
    known_peak_kw: Annotated[
        Kilowatts, Meta(description="A peak from before the market, which the rebound guard always allows.")
    ] = 0.0
    deadband_c: Added[
        Annotated[
            float,
            Meta(ge=0, le=3, description="What a start costs: how much further a home drifts to spare one."),
        ]
    ] = 0.0
    ramp_share: Added[
        Annotated[
            Annotated[float, Meta(ge=0.01, le=1)] | None,
            Meta(description="Of the rebound guard's ceiling, the most by which load rises in an interval."),
        ]
    ] = None
    credit_share: Added[
        Annotated[float, Meta(ge=0.05, le=1, description="Households' part of the value that is measured.")]
    ] = 0.75
    control_share: Added[
        Annotated[float, Meta(gt=0, le=0.5, description="Of homes with a credit, those held back each day.")]
    ] = 0.1


class Simulation(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Used only where the feeder's writers include the simulator."""

    seed: Annotated[int, Meta(ge=0, lt=2**32)] = 0
    ignoring_share: Added[Annotated[Share, Meta(description="Homes that report, and obey no signal.")]] = 0.0
    misreporting_share: Added[
        Annotated[Share, Meta(description="Homes whose thermostat claims to run only when power is cheap.")]
    ] = 0.0
    meter_delay_s: Added[
        Annotated[int, Meta(ge=0, le=14 * 86_400, multiple_of=300, description="How late meters report.")]
    ] = 0
    override_rate: Added[
        Annotated[Share, Meta(description="The chance an hour that a household 2 °C off takes control back.")]
    ] = 0.0
    stock: Added[Annotated[StockKind, Meta(description="How houses are built, and what else they use.")]] = (
        "paper"
    )
    mass_factor: Added[
        Annotated[float, Meta(ge=0.25, le=4, description="Multiplies each house's thermal mass.")]
    ] = 1.0
    recording: Added[
        Annotated[
            Name | None, Meta(description="In a replay of meters: whose recorded load its homes follow.")
        ]
    ] = None


USUAL_WRITERS = (topics.GATEWAY, "forecast", "bidding", "market", "settlement")
"""The `writers` of a feeder that is enrolled, by API or file, without any."""


class Feeder(Effective, frozen=True, kw_only=True):
    """A feeder, with its limit, its tariff and its programs' settings."""

    topic = topics.FEEDERS

    writers: Annotated[
        tuple[Name, ...],
        Meta(
            description="The services that run for this feeder, whose marks the others wait for, "
            "and `gateway` if it has real devices."
        ),
    ]
    timezone: str = timegrid.DEFAULT_TIMEZONE
    settlement_point: Name = "HB_SOUTH"
    weather_place: Name = "default"
    latitude: Annotated[float, Meta(ge=-90, le=90)] = 30.27
    longitude: Annotated[float, Meta(ge=-180, le=180)] = -97.74
    limit_kw: Kilowatts | None = None
    tariff: Tariff = field(default_factory=Tariff)
    market: MarketSettings = field(default_factory=MarketSettings)
    hedge: HedgeSettings = field(default_factory=HedgeSettings)
    dapp: DappSettings = field(default_factory=DappSettings)
    priority: PrioritySettings = field(default_factory=PrioritySettings)
    network: NetworkSettings | None = None
    simulation: Simulation = field(default_factory=Simulation)
    head_meter: Added[
        Annotated[bool, Meta(description="False if no meter reports the load at the feeder's head.")]
    ] = True
    timing: Added[
        Annotated[
            Literal["deadlines", "quick"],
            Meta(description="Whether each stage waits for devices until its own deadline, or the first."),
        ]
    ] = "deadlines"

    @property
    def act_within_s(self) -> int:
        """How far into its interval any program's decision still counts."""
        return self.market.act_within_s

    @property
    def plan_hour(self) -> int:
        """The local hour from which the next day is forecast and planned."""
        return self.dapp.plan_hour

    @property
    def slot_s(self) -> int:
        """The length of a slot in forecasts, limits and plans for the next day."""
        return self.dapp.slot_minutes * 60

    def fault(self) -> str | None:
        try:
            timegrid.zone(self.timezone)
        except InputError as error:
            return error.cause
        return None


class Hvac(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, gc=False):
    """A home's heating and cooling. Gas heat draws no power, whatever `heating_kw` says."""

    heating: Heating = "gas"
    cooling_kw: RatedKilowatts = 4.0
    heating_kw: RatedKilowatts = 10.0
    heating_setpoint_c: Celsius = 20.5
    cooling_setpoint_c: Celsius = 24.0
    min_temperature_c: Celsius = 16.0
    max_temperature_c: Celsius = 28.0
    min_on_s: ProtectionSeconds = 300
    min_off_s: ProtectionSeconds = 300
    bids_itself: Annotated[bool, Meta(description="The device sends its own bids.")] = False
    thermostat: Added[
        Annotated[Thermostat, Meta(description="Whether it is told to run or wait, or is given setpoints.")]
    ] = "relay"
    setpoint_step: Added[
        Annotated[Literal["1F", "0.5C"], Meta(description="The setpoints that it takes are multiples of it.")]
    ] = "1F"
    writes_per_day: Added[
        Annotated[int, Meta(ge=4, le=288, description="How often its setpoints may be changed, on average.")]
    ] = 12
    strips_kw: Added[
        Annotated[float, Meta(ge=0, le=100, description="A heat pump's backup heat, beside `heating_kw`.")]
    ] = 0.0


class Home(Effective, frozen=True, kw_only=True):
    """A home's enrolment. A change of program or billing waits for the next local midnight."""

    topic = topics.HOMES

    home_id: Name
    account: Annotated[Name, Meta(description="The pseudonym under which the ledger knows this home.")]
    program: ProgramName = "flat"
    billing: Annotated[Billing, Meta(description="How a home on the market is billed.")] = "local_price"
    active: Annotated[bool, Meta(description="False once the home has left.")] = True
    protected: Annotated[bool, Meta(description="A critical-care customer: no program curtails it.")] = False
    retailer: Name = "default"
    contract_kw: RatedKilowatts = 10.0
    floor_area_m2: Annotated[float, Meta(ge=10, le=5000)] = 200.0
    comfort: Annotated[Share, Meta(description="The slider: 0 saves most, 1 keeps most comfort.")] = 0.5
    hvac: Hvac | None = field(default_factory=Hvac)
    car: Car | None = None
    water_heater: WaterHeater | None = None
    battery: Battery | None = None
    solar: Solar | None = None
    appliances: Annotated[dict[Name, Appliance], Meta(max_length=16, description="By kind.")] = field(
        default_factory=dict
    )
    subscription: Subscription | None = None
    connection: Connection | None = None
    maker: Added[
        Annotated[Name | None, Meta(description="The device maker whose cloud may speak for this home.")]
    ] = None
    in_other_program: Added[
        Annotated[
            bool, Meta(description="It is in another demand-response program, so none here acts on it.")
        ]
    ] = False

    @property
    def key(self) -> str:
        return f"{self.feeder_id}/{self.home_id}"

    @property
    def left_alone(self) -> bool:
        """Whether no program ever acts on it."""
        return self.protected or self.in_other_program

    @property
    def devices(self) -> dict[str, Device]:
        """By kind, without heating and cooling."""
        own = {kind: device for kind in DEVICE_KINDS if (device := getattr(self, kind)) is not None}
        return own | self.appliances

    def fault(self) -> str | None:
        if taken := sorted(self.appliances.keys() & {"hvac", *DEVICE_KINDS}):
            return f"{taken[0]} has a field of its own, and does not belong in appliances"
        if (hvac := self.hvac) is None:
            return None
        if hvac.cooling_setpoint_c - hvac.heating_setpoint_c < 1 - 1e-9:
            return "cooling_setpoint_c must be at least 1 °C above heating_setpoint_c"
        if hvac.thermostat == "setpoint" and hvac.bids_itself:
            return "a thermostat that takes setpoints cannot bid for itself"
        if hvac.strips_kw and hvac.heating != "heat_pump":
            return "strips_kw is a heat pump's backup heat; give resistance heat as heating_kw"
        if hvac.min_temperature_c > hvac.heating_setpoint_c:
            return "min_temperature_c is above heating_setpoint_c"
        if hvac.max_temperature_c < hvac.cooling_setpoint_c:
            return "max_temperature_c is below cooling_setpoint_c"
        return None
