# COCO's 24 functions with whole and real variables.
problems: [
  bbob_mixint_f1, bbob_mixint_f2, bbob_mixint_f3, bbob_mixint_f4, bbob_mixint_f5, bbob_mixint_f6,
  bbob_mixint_f7, bbob_mixint_f8, bbob_mixint_f9, bbob_mixint_f10, bbob_mixint_f11,
  bbob_mixint_f12, bbob_mixint_f13, bbob_mixint_f14, bbob_mixint_f15, bbob_mixint_f16,
  bbob_mixint_f17, bbob_mixint_f18, bbob_mixint_f19, bbob_mixint_f20, bbob_mixint_f21,
  bbob_mixint_f22, bbob_mixint_f23, bbob_mixint_f24,
]
