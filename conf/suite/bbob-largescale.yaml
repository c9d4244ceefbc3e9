# COCO's 24 functions for up to 640 variables.
problems: [
  bbob_largescale_f1, bbob_largescale_f2, bbob_largescale_f3, bbob_largescale_f4,
  bbob_largescale_f5, bbob_largescale_f6, bbob_largescale_f7, bbob_largescale_f8,
  bbob_largescale_f9, bbob_largescale_f10, bbob_largescale_f11, bbob_largescale_f12,
  bbob_largescale_f13, bbob_largescale_f14, bbob_largescale_f15, bbob_largescale_f16,
  bbob_largescale_f17, bbob_largescale_f18, bbob_largescale_f19, bbob_largescale_f20,
  bbob_largescale_f21, bbob_largescale_f22, bbob_largescale_f23, bbob_largescale_f24,
]
