problem:
  name: b2
  dimension: 2
  sigma0: null
  delay: 0.001
  warm_start: null
  digest: null
  start: default
  lower: null
  upper: null
  rotate: false
  noise: 0.0
  repeats: 1
stop:
  target: 1.0e-10
  evaluations: 20
  generations: null
  seconds: null
  stagnation: null
  f_spread: null
  min_step: null
strategy:
  sigma0: null
  detect_noise: true
  asynchronous: false
  lambda: null
  mu: null
  restarts: none
  weights: active
  rank_mu: true
  diagonal: false
  mutation: rand/1
  crossover: binomial
  f: 0.5
  cr: 0.9
bounds: none
search:
  evaluate_start: true
parallel:
  name: none
  cpus: 1.0
  resources: {}
simulate:
  name: none
seed: 0
runs: 2
output: format_3
plugins: []
figures: false
trace: best
cluster:
  name: inline
tracking:
  name: none
table:
  baseline: null
  measure: evaluations
  budget: null
  misses: spent
csv:
  runs: true
  best: true
  traces: true
varying:
  strategy:
  - cmaes
  - de
commands:
- mulambda run problem=b2 problem.dimension=2 problem.delay=0.001 strategy=cmaes,de
  strategy.detect_noise=true runs=2 stop.evaluations=12 cluster=inline tracking=none
  figures=false output=format_3
- mulambda resume format_3 stop.evaluations=20
versions:
  mulambda: 0.2.0
  python: 3.11.7
  numpy: 2.4.6
  scipy: 1.17.1
  numba: 0.68.1
  ray: 2.61.0
  hydra-core: 1.3.8
  mlflow: 3.18.2
