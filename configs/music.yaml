# For instruments: adds ILRMA, which knows of repeating notes, and a longer PDS loop.
#
# Keys that are left out are those of `cbss config default`, which explains the stages.
version: 1
stages:
  - {method: iva, iterations: 10}
  - {method: ica, iterations: 8}
  - {method: align, merge: true}
  - {method: ilrma, iterations: 30, bases: 10} # `bases` spectra per source.
  - {method: align}
  - {method: local-variance, iterations: 6}
  - {method: align}
  - method: pds
    iterations: 50 # Held notes gain more than speech does from a long loop.
    model: local-variance
    alpha: 1.9
    stretch: 2
    model_window_ms: 128
    row_norm: 6
