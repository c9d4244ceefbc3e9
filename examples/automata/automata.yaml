# Automata that predict sequences with a period of 9, against blind search.
#
# mulambda run experiment=automata.yaml
plugins: [automata.py]
problem: periodic
runs: 20
sweep:
  strategy: [automata, random]
