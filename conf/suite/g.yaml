# The constrained G suite, but for g20, which has no known feasible point; needs pymoo.
problems: [
  g1, g2, g3, g4, g5, g6, g7, g8, g9, g10, g11, g12, g13, g14, g15, g16, g17, g18, g19, g21, g22,
  g23, g24,
]
