import subprocess
import sys

ON_A_SMALL_DISK = """
import random, resource
from gridloop.runtime.saving.packing import pack, unpack
from gridloop.runtime.saving.scratch import OnDisk

resource.setrlimit(resource.RLIMIT_FSIZE, (4_000_000, 4_000_000))
chance, kept = random.Random(1), []
for number in range(200):
    data = chance.randbytes(chance.choice([3000, 40_000, 300_000]))
    kept.append((OnDisk(data), data))
    if number % 5 == 4:
        kept.pop(chance.randrange(len(kept)))
print(sum(unpack(pack(on_disk)).read() == data for on_disk, data in kept))
"""


def test_a_full_disk_stops_no_write_save_or_restore():
    ran = subprocess.run([sys.executable, "-c", ON_A_SMALL_DISK], capture_output=True, text=True, check=False)
    assert ran.stdout == "160\n", ran.stderr
    assert ran.stderr.count("TMPDIR") == 1
