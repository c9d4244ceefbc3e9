# The lightest stepped cantilever, in CalculiX, which writes its results to a file:
#   mulambda run experiment=cantilever.yaml
problem:
  command: ccx -i cantilever
  templates: [cantilever.inp]
  outputs:
    volume: {file: cantilever.dat, pattern: 'total volume.*\s+(\S+)'}
    sag: {file: cantilever.dat, pattern: 'displacements.*\s+13 +\S+ +(\S+)', take: max_abs}
    # A line for each integration point: its element, its number, and then the axial stress.
    stress: {file: cantilever.dat, pattern: '^ +\d+ +\d+ +(\S+E\S+)', take: max_abs}
  objective: volume
  limits:
    sag: {max: 4}       # mm
    stress: {max: 100}  # MPa, at the integration points, which lie 58% of the way to the surface
  variables:
    width: {lower: 10, upper: 40, step: 2}   # the plate thicknesses in stock
    root_height: [20, 120]
    middle_height: [20, 120]
    end_height: [20, 120]
stop: {evaluations: 150}
