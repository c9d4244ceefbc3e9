# Expression trees that find a quartic from 20 of its points, against blind search.
#
# mulambda run experiment=trees.yaml
plugins: [trees.py]
problem: quartic
runs: 20
sweep:
  strategy: [gp, random]
