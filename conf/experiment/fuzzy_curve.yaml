# @package _global_
# Tuning a fuzzy controller, which starts as a rising one, to four curves (Hildebrand 2001).
problem: fuzzy_curve
runs: 10
strategy: es
sweep:
  problem.curve: [linear, step, linear_inverse, step_inverse]
  strategy.adaptation: [separate, asymmetric]
