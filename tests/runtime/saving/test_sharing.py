from gridloop.contracts import codec
from gridloop.contracts.enrolment import Home, Hvac
from gridloop.runtime.saving.packing import pack
from gridloop.runtime.saving.sharing import with_shared_values


def decoded(home_id, **fields):
    home = Home(writer="operator", known_at=10**9, feeder_id="oak", home_id=home_id, account="a", **fields)
    return codec.decode(codec.encode(home)).message


def test_homes_share_equal_values_and_encode_as_before():
    homes = [decoded("1", comfort=0.0), decoded("2", comfort=-0.0, hvac=Hvac(cooling_kw=3.25))]
    first, second = shared = [with_shared_values(home) for home in homes]
    assert pack(shared) == pack(homes)
    assert first.feeder_id is second.feeder_id
    assert first.hvac.heating_kw is second.hvac.heating_kw
