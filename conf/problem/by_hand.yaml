# Your own measurements, for `mulambda ask` and `mulambda tell`: set the variables.
name: by_hand
