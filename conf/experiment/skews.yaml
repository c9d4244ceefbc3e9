# @package _global_
# What the skews of asymmetric mutation do: our decay, the root form, and no skews at all.
suite:
  problems:
    - {problem: sphere, problem.start: far}
    - {problem: sphere, problem.dimension: 50}
runs: 20
strategy: {name: es, adaptation: asymmetric}
variants:
  separate: {strategy.adaptation: separate}
  asymmetric: {}
  decay 0.9: {strategy.skew_decay: 0.9}
  root: {strategy.width_ratio: root}
  γ=3: {strategy.gamma: 3}
  γ=3 without skews: {strategy: {gamma: 3, skew_decay: 0, skew_tau: 0, skew_tau_prime: 0}}
