# @package _global_
# What 500 evaluations buy on bbob, beside SciPy, pycma and Optuna; needs their extras.
suite: bbob
problem.dimension: 5
stop.evaluations: 500
bounds: reflect
runs: 5
table.measure: value
variants:
  auto: {strategy: auto}
  cmaes: {strategy: cmaes, strategy.restarts: bipop}
  lq-CMA-ES: {strategy: pycma, strategy.surrogate: true, strategy.restarts: ipop}
  SLSQP: {strategy: scipy, strategy.method: SLSQP, strategy.starts: 100}
  TPE: {strategy: optuna, strategy.sampler: tpe}
  random: {strategy: random}
