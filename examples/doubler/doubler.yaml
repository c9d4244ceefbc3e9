# The parts of a voltage doubler, from its measured voltage and current, in ngspice:
#   mulambda run experiment=doubler.yaml
problem:
  command: ngspice -b doubler.cir
  templates: [doubler.cir]
  outputs:
    time: {file: curves.txt, column: time}
    voltage: {file: curves.txt, column: v(out)}
    current: {file: curves.txt, column: i(Vmains)}
  fit:
    data: measured.csv
    x: time
    sigma: {voltage: 0.05, current: 0.005}
  on_error: worst
  variables:
    r_winding: {type: log, lower: 0.5, upper: 100}
    c_pump: {type: log, lower: 1e-5, upper: 2e-3}
    c_store: {type: log, lower: 1e-5, upper: 2e-3}
    r_load: {type: log, lower: 50, upper: 1e4}
    emission: [1, 3]
stop: {evaluations: 80}
