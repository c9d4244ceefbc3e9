import os
import sys
from pathlib import Path

import mulambda
from mulambda.platform.cluster.connection import PRIVATE_ENVIRONMENT
from tests.support import finish, loopback_only, needs, write

# The head runs in the foreground as a child of this script, which ends it by its id.
SCRIPT = """
    ray start --head --block --num-cpus 2 --temp-dir "$RAY_TMPDIR" \\
        --object-store-memory 200000000 --dashboard-host 127.0.0.1 > head.log 2>&1 &
    head=$!
    trap 'kill $head; wait $head; rm -rf "$RAY_TMPDIR"' EXIT
    until grep -q "Ray runtime started" head.log; do kill -0 $head || exit 1; sleep 0.5; done
    ray job submit --address http://127.0.0.1:8265 --working-dir job -- \\
        mulambda run cluster=ray tracking=none figures=false output="$PWD/out" \\
        problem.function=bowl.py:f problem.dimension=2 problem.start=1 stop.target=1e-6
"""


@needs("ip")
def test_a_campaign_sent_with_ray_job_submit(tmp_path):
    write("job/bowl.py", "def f(x): return float(x @ x)")
    write("home/ray_bootstrap_config.yaml", "{}")  # or Ray asks which cloud it is in
    environment = os.environ | PRIVATE_ENVIRONMENT | {"HOME": str(tmp_path / "home")}
    environment |= {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    environment |= {
        "RAY_TMPDIR": f"/tmp/job{os.getpid()}",
        "RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S": "0",
    }
    out, _ = finish(*loopback_only(), "sh", write("submit.sh", SCRIPT), env=environment)
    assert "auto reached the target in 1 of 1 run" in out
    assert mulambda.load("out").runs.workers[0] == 2
