import subprocess
import sys

import pytest

from ..support.processes import environment, require


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks read /proc")
def test_the_benchmarks_run():
    require("redis-server")
    command = [
        sys.executable,
        "-m",
        "benchmarks",
        "--scale",
        "0.002",
        "latency",
        "memory",
        "growth",
    ]
    output = subprocess.check_output(command, env=environment(), text=True)
    assert "| Django | Beaker | Redis |" in output
    assert "| The clean-up step |" in output
