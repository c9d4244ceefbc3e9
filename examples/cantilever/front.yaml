# What a stiffer cantilever costs in mass, in CalculiX:
#   mulambda run experiment=front.yaml
problem:
  command: ccx -i cantilever
  templates: [cantilever.inp]
  outputs:
    mass: {file: cantilever.dat, pattern: 'total mass for.*\s+(\S+)'}  # tonnes
    sag: {file: cantilever.dat, pattern: 'displacements.*\s+13 +\S+ +(\S+)', take: max_abs}  # mm
    stress: {file: cantilever.dat, pattern: '^ +\d+ +\d+ +(\S+E\S+)', take: max_abs}
  objectives: [mass, sag]
  limits:
    stress: {max: 100}  # MPa
  variables:
    width: {lower: 10, upper: 40, step: 2}
    root_height: [20, 120]
    middle_height: [20, 120]
    end_height: [20, 120]
stop: {evaluations: 150}
