# @package _global_
# Found by `mulambda tune`.
simulate: none
problem: b2
problem.dimension: 2
strategy: cmaes
stop.evaluations: 60
runs: 2
strategy.lambda: 9
