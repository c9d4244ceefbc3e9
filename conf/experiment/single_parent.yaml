# @package _global_
# Selection rules with one parent, on Rosenbrock and the lens (Wakunda 2001).
suite:
  problems:
    - f2
    - lens
runs: 20
strategy: {name: es, adaptation: cma, mu: 1}
variants:
  (1,10): {strategy.lambda: 10}
  (1+1): {strategy.selection: steady}
  median r_p=0.15: {strategy: {selection: median, n_p: 10, r_p: 0.15}}
  median r_p=0.1: {strategy: {selection: median, n_p: 10, r_p: 0.1}}
  median r_p=0.05: {strategy: {selection: median, n_p: 10, r_p: 0.05}}
