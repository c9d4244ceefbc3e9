# Rule lists for the 6-multiplexer, against blind search.
#
# mulambda run experiment=classifier.yaml
plugins: [classifier.py]
problem: multiplexer
runs: 20
sweep:
  strategy: [pittsburgh, random]
