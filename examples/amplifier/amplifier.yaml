# The amplifier that draws the least power, in ngspice:
#   mulambda run experiment=amplifier.yaml
problem:
  command: ngspice -b amplifier.cir
  templates: [amplifier.cir]
  outputs: [power, gain, flo, fhi, vce]
  objective: power
  limits:
    gain: {min: 26}   # dB at 10 kHz
    flo: {max: 100}   # Hz, where the gain is 3 dB lower
    fhi: {min: 2e6}
    vce: {min: 2}     # V, so that the transistor does not saturate
  on_error: worst     # a stage that does not amplify has no corner to measure
  variables:
    r_top: {type: log, lower: 1e4, upper: 1e6}
    r_bottom: {type: log, lower: 1e3, upper: 3e5}
    r_collector: {type: log, lower: 500, upper: 5e4}
    r_degen: {type: log, lower: 5, upper: 1000}
    r_bypassed: {type: log, lower: 100, upper: 2e4}
    c_bypass: {type: log, lower: 1e-6, upper: 1e-3}
stop: {evaluations: 500}
