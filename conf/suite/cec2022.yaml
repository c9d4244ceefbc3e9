# The 12 functions of the CEC 2022 competition; needs ioh.
problems: [
  cec2022_f1, cec2022_f2, cec2022_f3, cec2022_f4, cec2022_f5, cec2022_f6, cec2022_f7, cec2022_f8,
  cec2022_f9, cec2022_f10, cec2022_f11, cec2022_f12,
]
