"""PromQL that several panels share."""

CHOSEN = 'feeder=~"$feeder"'


def each(metric: str, *labels: str, where: str = "") -> str:
    """A series for each chosen feeder, however many monitors report it."""
    selector = ", ".join(filter(None, (CHOSEN, where)))
    return f"max by ({', '.join(('feeder', *labels))}) (gridloop_{metric}{{{selector}}})"


def total(metric: str, *labels: str, where: str = "") -> str:
    return f"sum({each(metric, *labels, where=where)})"


def on_program(query: str, program: str) -> str:
    homes = each("feeder_homes", where=f'program="{program}"')
    return f"{query} and on (feeder) {homes} > 0"


def or_none(query: str, label: str) -> str:
    """A line at 0, named none, while there is no such series. An empty panel could also mean a fault."""
    return f'{query} or on () label_replace(vector(0), "{label}", "none", "", "")'


def age(kind: str) -> str:
    return f'max by (source) (gridloop_data_age_seconds{{kind="{kind}"}})'


def fitted_kw(price: str) -> str:
    """The responsive load that stays at a price, as in ``contracts.demand_curve``."""
    middle, spread = each("demand_curve_mid_price_usd_mwh"), each("demand_curve_spread_usd_mwh")
    return f"{each('demand_curve_responsive_kw')} / (1 + exp(({price} - {middle}) / {spread}))"


LEAVING_KW = f"{fitted_kw(each('local_price_usd_mwh'))} - {fitted_kw('$price')}"
SERVICES_DOWN = (
    '(sum(1 - up{job="gridloop"}) or vector(0))'
    ' + (count(ALERTS{alertname="GridloopServiceAbsent"}) or vector(0))'
)
WHOLESALE = "max by (point) (gridloop_wholesale_price_usd_mwh)"
LOAD_AND_LIMIT = {"{{feeder}} load": each("feeder_load_kw"), "{{feeder}} limit": each("feeder_limit_kw")}
