# Every key of version 1, and every stage and model with its default values.
version: 1
window: 64ms
hop: 50%
window_shape: sine
sources: 2
ref_mic: 2
seed: 7
learn_seconds: 30
oversample: 1
hedge: 0.2
guard: false
iterations: 5
tolerance: 0.001
stages:
  - method: iva
  - method: ica
  - method: ilrma
  - method: local-variance
  - method: align
  - method: pds
  - {method: pds, model: ica}
  - {method: pds, model: hva}
  - {method: pds, model: local-variance}
