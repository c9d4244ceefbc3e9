# The usual problems with two or three objectives, as pymoo defines them.
problems: [
  zdt1, zdt2, zdt3, zdt4, zdt6, dtlz1, dtlz2, dtlz3, dtlz4, dtlz7,
  bnh, tnk, osy, kursawe, welded_beam, truss2d, carside,
]
