# Plain auxiliary-function IVA (Ono, 2011), as a baseline.
#
# Keys that are left out are those of `cbss config linear`.
version: 1
window: 256ms # Samples (4096), a time (256ms), or auto.
stages:
  - {method: iva, iterations: 50}
oversample: 1
refine: false
