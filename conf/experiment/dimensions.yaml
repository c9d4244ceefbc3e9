# @package _global_
# Asymmetric mutation as the dimension grows, over several μ and λ (Hildebrand 2001, 7.3).
suite:
  problems:
    - {problem: b1, problem.dimension: 10}
    - {problem: b1, problem.dimension: 50}
    - {problem: b1, problem.dimension: 150}
    - {problem: sphere, problem.dimension: 10}
    - {problem: sphere, problem.dimension: 30}
    - {problem: sphere, problem.dimension: 50}
    - {problem: sphere, problem.dimension: 100}
    - {problem: double_sum, problem.dimension: 10}
    - {problem: double_sum, problem.dimension: 30}
    - {problem: double_sum, problem.dimension: 100}
runs: 5
strategy: es
stop.evaluations: 500000
variants:
  (3,15): {strategy: {mu: 3, lambda: 15}}
  (5,30): {strategy: {mu: 5, lambda: 30}}
  (8,50): {strategy: {mu: 8, lambda: 50}}
  (15,100): {strategy: {mu: 15, lambda: 100}}
  (25,200): {strategy: {mu: 25, lambda: 200}}
  (40,400): {strategy: {mu: 40, lambda: 400}}
sweep:
  strategy.adaptation: [separate, asymmetric]
