# BOA on six traps of five bits, against the same algorithm with independent bits.
#
# mulambda run experiment=boa.yaml
plugins: [boa.py]
problem: traps
runs: 20
variants:
  boa: {strategy: boa}
  independent: {strategy: boa, strategy.links: 0}
