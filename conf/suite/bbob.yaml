# COCO's 24 noiseless functions.
problems: [
  bbob_f1, bbob_f2, bbob_f3, bbob_f4, bbob_f5, bbob_f6, bbob_f7, bbob_f8,
  bbob_f9, bbob_f10, bbob_f11, bbob_f12, bbob_f13, bbob_f14, bbob_f15, bbob_f16,
  bbob_f17, bbob_f18, bbob_f19, bbob_f20, bbob_f21, bbob_f22, bbob_f23, bbob_f24,
]
