"""`python -m benchmarks [PART ...]` measures, and rewrites the tables of docs/performance.md."""

import os
import sys

# Before NumPy loads: one thread each, and the BLAS kernels that suit this processor.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
for name in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "PYTHONDONTWRITEBYTECODE"):
    os.environ.pop(name, None)


def main(names: list[str]) -> None:
    from benchmarks import (
        campaigns,
        cluster,
        fronts,
        guided,
        kernels,
        many_variables,
        many_workers,
        pages,
        plain_python,
        racing,
        reports,
        soak,
        start_up,
        watching,
    )

    measurements = [
        *(pages.machine, kernels.bbob_campaign, kernels.built_in),
        *(kernels.python_objective, kernels.other_strategies),
        *(plain_python.ledger_cost, guided.guided_cost, fronts.front_cost),
        *(kernels.peer_settings, kernels.growth, many_variables.many_variables),
        *(campaigns.memory_and_budget, start_up.start_up, campaigns.demonstration),
        *(campaigns.two_cores, campaigns.many_runs, campaigns.against_tune),
        *(racing.race_savings, racing.race_utilisation),
        *(watching.live_page, watching.full_trace, watching.level_cost, reports.large_reports),
        *(cluster.utilisation, cluster.simulation, cluster.driver_capacity),
        *(many_workers.many_workers, soak.soak),
    ]
    parts = {measure.__name__: measure for measure in measurements}
    if not set(names) <= set(parts):
        sys.exit(f"The parts are: {' '.join(parts)}")
    for part in names or parts:
        print(f"{part}\n{(text := parts[part]())}", flush=True)
        pages.write_part("docs/performance.md", part, text)


main(sys.argv[1:])
