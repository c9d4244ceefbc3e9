# COCO's 30 functions with noise.
problems: [
  bbob_noisy_f101, bbob_noisy_f102, bbob_noisy_f103, bbob_noisy_f104, bbob_noisy_f105,
  bbob_noisy_f106, bbob_noisy_f107, bbob_noisy_f108, bbob_noisy_f109, bbob_noisy_f110,
  bbob_noisy_f111, bbob_noisy_f112, bbob_noisy_f113, bbob_noisy_f114, bbob_noisy_f115,
  bbob_noisy_f116, bbob_noisy_f117, bbob_noisy_f118, bbob_noisy_f119, bbob_noisy_f120,
  bbob_noisy_f121, bbob_noisy_f122, bbob_noisy_f123, bbob_noisy_f124, bbob_noisy_f125,
  bbob_noisy_f126, bbob_noisy_f127, bbob_noisy_f128, bbob_noisy_f129, bbob_noisy_f130,
]
