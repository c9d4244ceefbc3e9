# A group left at null follows the problem: es on one worker for a benchmark, and auto with
# parallel=async for a user's own. `mulambda run --cfg job` shows every resolved value.
defaults:
  - strategy: null
  - problem: null
  - suite: null
  - parallel: null
  - simulate: none
  - cluster: local
  - tracking: mlflow
  - _self_
  - experiment: null
