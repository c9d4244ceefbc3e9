problem:
  name: rastrigin
  dimension: 2
  sigma0: null
  warm_start: null
  digest: null
  start: 1.5
  lower: null
  upper: null
  rotate: false
  noise: 0.0
  repeats: 1
stop:
  target: 1.0e-08
  evaluations: 24
  generations: null
  seconds: null
  stagnation: null
  f_spread: null
  min_step: null
strategy:
  distribution: normal
  rescale: 1.0
  sigma0: null
  selection: comma
  adaptation: separate
  rho: 2
  recombine_x: global_discrete
  recombine_steps: intermediate
  asynchronous: false
  weights: active
  rank_mu: true
  diagonal: false
  restarts: none
bounds: reflect
search:
  evaluate_start: true
  limit_steps: true
parallel:
  cpus: 1.0
  resources: {}
  workers: null
simulate:
  name: none
seed: 3
runs: 2
output: format_2
plugins: []
figures: false
cluster:
  name: inline
tracking:
  name: none
table:
  baseline: null
  measure: evaluations
  budget: null
varying:
  problem.delay:
  - 0.0
  - 1.0e-06
  strategy:
  - es
  - cmaes
  strategy.mu:
  - 2
  - null
  strategy.lambda:
  - 6
  - null
  parallel:
  - none
  - async
commands:
- mulambda run experiment=study.yaml cluster=inline tracking=none figures=false output=format_2
versions:
  mulambda: 0.1.0
  python: 3.11.7
  numpy: 2.4.6
  scipy: 1.17.1
  numba: 0.68.1
  ray: 2.61.0
  hydra-core: 1.3.8
  mlflow: 3.18.2
