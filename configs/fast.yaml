# Start-up stages only: a few dB less in a fraction of the time.
#
# Keys that are left out are those of `cbss config linear`.
version: 1
stages:
  - {method: iva, iterations: 5, up_to: 8000} # Roughly, across all bins.
  - {method: ica, iterations: 4} # Each bin alone.
  - {method: align, merge: true, iterations: 4, direction: 0} # One order in all bins.
  - {method: local-variance, iterations: 3}
oversample: 1
hedge: 0
