# COCO's 55 pairs of functions.
problems: [
  bbob_biobj_f1, bbob_biobj_f2, bbob_biobj_f3, bbob_biobj_f4, bbob_biobj_f5,
  bbob_biobj_f6, bbob_biobj_f7, bbob_biobj_f8, bbob_biobj_f9, bbob_biobj_f10,
  bbob_biobj_f11, bbob_biobj_f12, bbob_biobj_f13, bbob_biobj_f14, bbob_biobj_f15,
  bbob_biobj_f16, bbob_biobj_f17, bbob_biobj_f18, bbob_biobj_f19, bbob_biobj_f20,
  bbob_biobj_f21, bbob_biobj_f22, bbob_biobj_f23, bbob_biobj_f24, bbob_biobj_f25,
  bbob_biobj_f26, bbob_biobj_f27, bbob_biobj_f28, bbob_biobj_f29, bbob_biobj_f30,
  bbob_biobj_f31, bbob_biobj_f32, bbob_biobj_f33, bbob_biobj_f34, bbob_biobj_f35,
  bbob_biobj_f36, bbob_biobj_f37, bbob_biobj_f38, bbob_biobj_f39, bbob_biobj_f40,
  bbob_biobj_f41, bbob_biobj_f42, bbob_biobj_f43, bbob_biobj_f44, bbob_biobj_f45,
  bbob_biobj_f46, bbob_biobj_f47, bbob_biobj_f48, bbob_biobj_f49, bbob_biobj_f50,
  bbob_biobj_f51, bbob_biobj_f52, bbob_biobj_f53, bbob_biobj_f54, bbob_biobj_f55,
]
