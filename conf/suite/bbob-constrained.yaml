# COCO's 54 problems with constraints.
problems: [
  bbob_constrained_f1, bbob_constrained_f2, bbob_constrained_f3, bbob_constrained_f4,
  bbob_constrained_f5, bbob_constrained_f6, bbob_constrained_f7, bbob_constrained_f8,
  bbob_constrained_f9, bbob_constrained_f10, bbob_constrained_f11, bbob_constrained_f12,
  bbob_constrained_f13, bbob_constrained_f14, bbob_constrained_f15, bbob_constrained_f16,
  bbob_constrained_f17, bbob_constrained_f18, bbob_constrained_f19, bbob_constrained_f20,
  bbob_constrained_f21, bbob_constrained_f22, bbob_constrained_f23, bbob_constrained_f24,
  bbob_constrained_f25, bbob_constrained_f26, bbob_constrained_f27, bbob_constrained_f28,
  bbob_constrained_f29, bbob_constrained_f30, bbob_constrained_f31, bbob_constrained_f32,
  bbob_constrained_f33, bbob_constrained_f34, bbob_constrained_f35, bbob_constrained_f36,
  bbob_constrained_f37, bbob_constrained_f38, bbob_constrained_f39, bbob_constrained_f40,
  bbob_constrained_f41, bbob_constrained_f42, bbob_constrained_f43, bbob_constrained_f44,
  bbob_constrained_f45, bbob_constrained_f46, bbob_constrained_f47, bbob_constrained_f48,
  bbob_constrained_f49, bbob_constrained_f50, bbob_constrained_f51, bbob_constrained_f52,
  bbob_constrained_f53, bbob_constrained_f54,
]
