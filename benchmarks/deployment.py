"""What each container of the Compose file uses, for the requests and limits in ``k8s/``.

python -m benchmarks.deployment [--homes 2000] [--intervals 12]
"""

import argparse
import asyncio
import tempfile
import time
from pathlib import Path

import psutil

from gridloop.contracts.clock import Mark
from gridloop.contracts.enrolment import PROGRAM_NAMES
from tests.deploy.files import built, compose, pods
from tests.system.brokers import System, any_server, wait_until
from tests.system.stack import Stack, play_the_clock


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=2000, help="On each of five feeders.")
    parser.add_argument("--intervals", type=int, default=12)
    options = parser.parse_args()
    deployment, began = compose(HOMES=options.homes, PARTITIONS=1), time.monotonic()
    with tempfile.TemporaryDirectory() as folder, any_server(folder) as server:
        system = System(server, folder)
        try:
            with Stack(deployment, system, folder) as stack:
                # At this speed the clock gives only the first tick.
                deployment.containers["clock"].environment["GRIDLOOP_CLOCK_SPEED"] = "1.01"
                processes = {name: psutil.Process(stack.processes[name].popen.pid) for name in stack.up()}
                processes["redis"] = psutil.Process(stack.servers["redis"].pid)
                peaks = {"clock": _peak_mib(processes.pop("clock"))}
                stack.processes["clock"].stop()
                _play(stack, 3)
                busy, wall_s = _used(processes, lambda: _play(stack, options.intervals))
                idle, _ = _used(processes, lambda: time.sleep(20))
                peaks |= {name: _peak_mib(process) for name, process in processes.items()}
        finally:
            system.close(show_logs=False)
    print(
        f"{options.homes * len(PROGRAM_NAMES):,} homes on {server.name}, in {time.monotonic() - began:.0f} s"
    )
    print(f"{'':<11}{'peak MiB':>9}{'idle millicores':>17}{'CPU s an interval':>19}  requested in k8s/")
    workloads = pods(built("k8s/overlays/demo"))
    for name, peak in peaks.items():
        cores = idle.get(name, 0) / 20
        work_s = max(busy.get(name, 0) - cores * wall_s, 0) / options.intervals
        asked = workloads[name]["spec"]["containers"][0]["resources"]["requests"]
        print(f"{name:<11}{peak:>9.0f}{cores * 1000:>17.0f}{work_s:>19.2f}  {', '.join(asked.values())}")


def _play(stack, intervals):
    marked = set()

    def done(message):
        if isinstance(message, Mark):
            marked.add(message.interval_start)
        return len(marked) >= intervals

    asyncio.run(play_the_clock(stack.system, done, intervals + 2))
    # No service waits for the monitor, which can be far behind by now.
    time.sleep(10)
    wait_until(lambda: stack.ask("sum(gridloop_monitor_lag_records) == 0"), "the monitor", every_s=1)


def _used(processes, work):
    def cpu_s():
        return {name: sum(process.cpu_times()[:2]) for name, process in processes.items()}

    before, began = cpu_s(), time.monotonic()
    work()
    return {name: after - before[name] for name, after in cpu_s().items()}, time.monotonic() - began


def _peak_mib(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


if __name__ == "__main__":
    main()
