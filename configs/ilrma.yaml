# Plain ILRMA (Kitamura and others, 2016), as a baseline.
#
# Keys that are left out are those of `cbss config linear`.
version: 1
seed: 0 # The factors start at random.
stages:
  - {method: ilrma, iterations: 100, bases: 2, warm_up: 0} # `bases` spectra per source.
oversample: 1
refine: false
