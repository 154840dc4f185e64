# For instruments: adds ILRMA, which knows of repeating notes, and keeps the best of four tries.
#
# Keys that are left out are those of `cbss config linear`, which explains the stages.
version: 1
tries: 4
stages:
  - {method: iva, iterations: 10, up_to: 8000}
  - {method: ica, iterations: 8}
  - {method: align, merge: true}
  - {method: ilrma, iterations: 20, bases: 10} # `bases` spectra per source.
  - {method: align}
  - {method: local-variance, iterations: 6}
  - {method: align}
  - {method: stitch}
  - method: pds
    up_to: 4000
    iterations: 50 # Held notes gain more than speech does from a long loop.
    model: local-variance
    alpha: 1.9
    stretch: 2
    model_window_ms: 128
    row_norm: 6
