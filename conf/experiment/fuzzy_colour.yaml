# @package _global_
# Fitting a fuzzy colour, from a start on the histogram and from one beside it (Hildebrand 2001).
suite:
  problems:
    - fuzzy_colour
    - problem: fuzzy_colour
      problem.start: [
        0.03, 0.03, 0.07, 0.03, 0.07, 0.07, 0.03, 0.07, 0.0, 0.0, 0.1, 0.0, 0.1, 0.1, 0.0, 0.1,
      ]
runs: 10
strategy: es
sweep:
  strategy.adaptation: [separate, asymmetric]
