"""Someone who types a page's commands one after the other, with fewer homes and days than the page has."""

import json
import os
import shlex
import shutil
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from gridloop.contracts import topics
from gridloop.contracts.enrolment import Feeder, Home
from gridloop.replay import read_scenario, replay
from tests.docs import stand_ins
from tests.docs.pages import ROOT, find, options_of
from tests.feeds.outside import central
from tests.system.brokers import Process, wait_until

_REPLAYS = ("replay", "market gains", "market sweep")
_PAST_DAY = date(2021, 8, 5)
_SMALLER = {
    **dict.fromkeys(_REPLAYS, "--homes 5"),
    "network residual-demand": "--points 4",
    "serve": "--homes 3 --port 0 --json",
    "topics follow": "--count 1",
}
_FOR_SERVICE = {
    "clock": "--set clock.speed=150",
    "demo": "--set demo.homes=5",
    "gateway": "--set gateway.port=0",
}


def _value(arguments, option):
    return arguments[arguments.index(option) + 1] if option in arguments else None


class Reader:
    def __init__(self, request, folder):
        self._fixture, self._folder = request.getfixturevalue, folder
        self._cli, self._outside = self._fixture("cli"), self._fixture("outside")
        self._outputs, self._jobs, self._has_topics = set(), [], False
        self._exported, self._downloads = set(), 0
        shutil.copytree(ROOT / "scenarios", folder / "scenarios")

    def type(self, words):
        if words[0] == "export":
            for assignment in words[1:]:
                self._export(*assignment.split("=", 1))
        elif words[0] == "kill":
            job = self._jobs[int(words[1].removeprefix("%")) - 1]
            assert job.stop() == 0, job.output()
        elif words[0] == "gridloop":
            self._gridloop([word for word in words[1:] if word != "&"])

    def leave(self):
        for job in self._jobs:
            job.kill()

    def provide(self, names, day=stand_ins.FIRST_DAY):
        """Put the files of these names into the folder, but for those that a command was told to write."""
        for name in set(names) - self._outputs:
            if not (real := stand_ins.real_name(name)):
                stand_ins.write(name, self._folder, day)
            elif not (self._folder / name).exists():
                (self._folder / name).symlink_to(next(self._fixture("data").rglob(real)).resolve())

    def _export(self, name, value):
        if name == "GRIDLOOP_KAFKA":
            value = self._fixture("system").address
        elif name.endswith("_REDIS_URL"):
            value = self._fixture("redis").url
        assert "://" not in value or name.endswith("_REDIS_URL"), f"no local server stands in for {name}"
        self._exported.add(name)
        self._fixture("monkeypatch").setenv(name, value)

    def _gridloop(self, arguments):
        name, command, _ = find(arguments)
        outputs = [_value(arguments, each) for each in ("--out", "--report", "--sensors-out")]
        outputs = set(filter(None, outputs))
        self._outputs |= outputs
        if quarter := _value(arguments, "--quarter"):
            usual_day = date(int(quarter[:4]), 3 * int(quarter[-1]) - 1, 8)
        else:
            usual_day = _PAST_DAY if name == "feeds publish" else stand_ins.FIRST_DAY
        given_day = (first := _value(arguments, "--from")) and date.fromisoformat(first)
        day = given_day or usual_day
        self.provide(arguments, day)

        # Of a single-valued option that is given twice, the last one counts.
        arguments = [*arguments, *_SMALLER.get(name, "").split()]
        if given_day or name in (*_REPLAYS, "priority choose"):
            arguments += ["--from", str(day), "--to", str(day)]
        if given_day and "--point" in arguments:
            self._offer_history(day)
        if name == "events schedule":
            soon = datetime.now(UTC).date() + timedelta(2)
            arguments += [
                word for end in ("--start", "--end") for word in (end, f"{soon}{_value(arguments, end)[10:]}")
            ]
        offline = name == "replay" or "--replay" in arguments
        if "--kafka" in arguments or ("--kafka" in options_of(command) and not offline):
            arguments += self._on_the_broker(name)
            if "export" in name:
                self._fill_the_ledger(day)

        if name == "run":
            self._run_services(arguments)
        elif name == "serve":
            self._serve(arguments)
        else:
            outcome = self._cli(*arguments)
            assert outcome.code == 0, f"gridloop {shlex.join(arguments)}\n{outcome.err}"
            assert outcome.out or outcome.err, f"gridloop {name} says nothing"
            assert "--json" not in arguments or isinstance(outcome.json, dict)
            assert all(Path(output).exists() for output in outputs)

    def _offer_history(self, day):
        """A year's file holds only the days in question, so each command gets a new issue and a new cache."""
        self._downloads += 1
        days = central(str(day - timedelta(1))), central(str(day + timedelta(3)))
        for market in ("settlement", "day_ahead"):
            self._outside.add_year(market, day.year, days, central(f"{day.year + 1}-01-02") + self._downloads)
        self._export("GRIDLOOP_FEEDS_CACHE", str(self._folder / f"cache-{self._downloads}"))

    def _on_the_broker(self, name):
        """A page that makes no topics supposes a system with some homes."""
        system = self._fixture("system")
        if name == "replay":
            # Each program adds processes. tests/system has them all.
            return ["--kafka", system.address, "--programs", "flat"]
        if not self._has_topics and name != "topics create":
            system.create_topics(1)
            header = {"writer": "operator", "known_at": 0, "feeder_id": "oak-street"}
            homes = [Home(**header, home_id=meter, account=meter) for meter in stand_ins.METERS]
            if name.startswith("events"):
                homes = [Home(**header, home_id=f"h{n}", account=f"a{n}", program="hedge") for n in range(10)]
            system.publish([Feeder(**header, writers=("gateway",), settlement_point="LZ_HOUSTON"), *homes])
        self._has_topics = True
        return system.options

    def _fill_the_ledger(self, day):
        """With a replayed day of the hedge."""
        heard = []

        def host(plan, recorder, progress):
            plan.play(heard.append, lambda done: None)
            for message in heard:
                recorder.listen(message)

        replay(read_scenario(options={"homes": 3, "programs": ["hedge"], "from": day, "to": day}), host=host)
        kept = (topics.HOMES, topics.LEDGER)
        self._fixture("system").publish([each for each in heard if getattr(each, "topic", None) in kept])

    def _run_services(self, arguments):
        smaller = [word for service in arguments for word in _FOR_SERVICE.get(service, "").split()]
        # A process gets none of the tests' variables unless it is given them, and would ask the real sources.
        variables = {
            name.removeprefix("GRIDLOOP_").lower(): value
            for name, value in os.environ.items()
            if name.startswith("GRIDLOOP_FEEDS_") or name in self._exported
        }
        if {"gateway", "monitor"} & {*arguments}:
            variables |= {f"{each}_redis_url": self._fixture("redis").url for each in ("gateway", "monitor")}
        self._jobs.append(self._fixture("system").start(*arguments, *smaller, **variables))
        self._jobs[-1].wait_ready()

    def _serve(self, arguments):
        environment = os.environ | {"PYTHONPATH": str(ROOT / "services"), "OPENBLAS_NUM_THREADS": "1"}
        environment |= {"PYTHONDONTWRITEBYTECODE": ""}
        demo = Process(("-m", "gridloop"), arguments, environment, self._folder / "serve.log")
        self._jobs.append(demo)
        wait_until(lambda: demo.output().endswith("\n}\n") or not demo.running, "the demo", every_s=0.3)
        assert demo.running, demo.output()
        assert json.loads(demo.output()[demo.output().index("{") :])["url"]
