# IOH's 25 pseudo-Boolean problems, which are maximised; needs ioh.
problems: [
  pbo_f1, pbo_f2, pbo_f3, pbo_f4, pbo_f5, pbo_f6, pbo_f7, pbo_f8, pbo_f9, pbo_f10, pbo_f11,
  pbo_f12, pbo_f13, pbo_f14, pbo_f15, pbo_f16, pbo_f17, pbo_f18, pbo_f19, pbo_f20, pbo_f21,
  pbo_f22, pbo_f23, pbo_f24, pbo_f25,
]
