# @package _global_
# Asymmetric mutation against one step size, n of them, and angles (Hildebrand 2001, chapter 7).
suite:
  problems: [
    sphere, {problem: sphere, problem.start: far}, alternating_sphere, rising_sphere,
    double_sum, alternating_double_sum, rising_double_sum,
    b1, b2, b4, b5, b6, b7, b8, b9, b10, b11,
  ]
runs: 20
strategy: es
sweep:
  strategy.adaptation: [global, separate, angles, asymmetric]
