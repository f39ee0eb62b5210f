from tests.gateway.console.scenes import MARKUP, bad_day, lose_views
from tests.gateway.site import HOME, OAK, ok


def feeders(site, **query):
    found = ok(site.operator.get("/v1/feeders", params=query))
    return found["total"], [feeder["feeder_id"] for feeder in found["feeders"]]


def homes(site, **query):
    found = ok(site.operator.get("/v1/search/homes", params=query))
    return found["total"], [home["home_id"] for home in found["homes"]]


def test_feeders_are_found_filtered_sorted_and_paged(site, monkeypatch):
    assert feeders(bad_day(site)) == (5, [MARKUP, "ash", "elm", "oak", "yew"])
    assert feeders(site, sort="worst") == (5, [MARKUP, "elm", "yew", "ash", "oak"])
    assert feeders(site, sort="worst", skip=1, limit=2) == (5, ["elm", "yew"])
    assert feeders(site, sort="load")[1] == ["ash", "elm", "oak", MARKUP, "yew"]
    assert feeders(site, sort="use_of_limit", descending=True)[1] == [MARKUP, "elm", "oak", "ash", "yew"]
    assert feeders(site, q=" LM ") == (1, ["elm"])
    assert feeders(site, q=".*") == (0, [])
    assert feeders(site, program="market") == (1, ["oak"])
    assert feeders(site, concern="over_limit", limit=0) == (2, [])
    assert feeders(site, concern="any")[0] == 4
    for wrong in ({"sort": "colour"}, {"skip": -1}, {"concern": "all"}):
        assert site.operator.get("/v1/feeders", params=wrong).status_code == 400
    lose_views(site, monkeypatch)
    assert feeders(site, sort="margin")[0] == 5
    assert ok(site.operator.get(f"{OAK}/status"))["limit_kw"] == 100


def test_homes_are_found_on_all_feeders_with_a_whole_id_first(site):
    assert homes(bad_day(site), q="1") == (5, ["1", MARKUP, "e-1", "e-10", "y-1"])
    assert homes(site, q="E-1", sort="home_id", descending=True) == (2, ["e-1", "e-10"])
    assert homes(site, feeder="elm", skip=1) == (2, ["e-10"])
    assert homes(site, program="market", limit=1) == (2, ["1"])


def test_a_home_that_has_left_is_found_and_an_erased_one_is_not(site):
    ok(site.enrol(["1", "2", "3"]).operator.put(f"{OAK}/homes/3/override"))
    ok(site.operator.post(f"{HOME}/leave"))
    ok(site.operator.delete(f"{OAK}/homes/2"))
    assert homes(site) == (2, ["1", "3"])
    assert (homes(site, standing="left")[1], homes(site, standing="overridden")[1]) == (["1"], ["3"])
