# Harmonic vector analysis (Yatabe and Kitamura, 2021): the PDS loop with a mask.
#
# Keys that are left out are those of `cbss config linear`.
version: 1
window: 256ms
hop: 50%
window_shape: hann # Made tight for the hop.
stages:
  - method: pds # Algorithm 1, from identity matrices and a zero dual.
    iterations: 200 # K
    tolerance: 0 # Stop early once the filter changes by less than this.
    consistent: false # As published. With this mask the projection does harm.
    model: {name: hva, lambda: 0.16, kappa: 3} # The author's code doubles its lambda of 0.08.
    mu1: 1 # mu1 * mu2 may not exceed 1.
    mu2: 1
    alpha: 1 # Between 0 and 2.
    whitening: zca # Or pca, bin, global.
oversample: 1 # With the next line: plain projection back.
guard: false
refine: false
