"""Invitations and consent, with two gateways on a real broker."""

from concurrent.futures import ThreadPoolExecutor

from tests.gateway.household.invited import Browser, invite
from tests.gateway.site import HOME, OAK, ok, signed_in
from tests.system.brokers import wait_until
from tests.system.test_gateway import first_operator, start_gateway


def test_a_link_works_once_across_gateways_and_restarts_and_no_file_undoes_a_withdrawal(
    system, cli, tmp_path
):
    system.create_topics(partitions=2)
    own_secret = first_operator(cli, system)
    gateways = [start_gateway(system, log_level="debug") for _ in range(2)]
    operator = signed_in(gateways[0].url, "ops", own_secret)
    ok(operator.put(OAK, json={}))
    ok(operator.put(HOME, json={}))
    secret, browsers = invite(operator), [Browser(gateways[number % 2].url) for number in range(8)]
    wait_until(lambda: browsers[1].read(secret).status_code == 200, "the link on the other gateway")
    terms_id = ok(browsers[1].read(secret))["terms"]["terms_id"]
    body = {"invitation": secret, "consent": True, "terms_id": terms_id}
    with ThreadPoolExecutor(8) as threads:
        statuses = list(threads.map(lambda each: each.post("/v1/sign-in", json=body).status_code, browsers))
    assert sorted(statuses) == [200] + [410] * 7
    winner = browsers[statuses.index(200)]
    for gateway in gateways:
        assert gateway.stop() == 0
        assert secret not in gateway.output()

    winner.base_url = url = start_gateway(system).url
    assert Browser(url).accept(secret).status_code == 410
    ok(winner.come_back())
    assert ok(winner.get(f"{HOME}/consent"))["state"] == "given"
    ok(winner.delete(f"{HOME}/consent"))
    (tmp_path / "homes.csv").write_text("feeder_id,home_id,active\noak,1,true\noak,2,true\n")
    assert (
        "oak/1 is left out: the household withdrew"
        in cli("enrol", tmp_path / "homes.csv", *system.options).err
    )
    wait_until(lambda: operator.get(f"{url}{OAK}/homes/2").status_code == 200, "the other home")
    assert not ok(winner.get(HOME))["active"]
    assert len(cli("clients", "list", "--json", *system.options).json["clients"]) == 2
