# The paper's consistent Laplace IVA, exactly. For research: it separates little.
#
# Keys that are left out are those of `cbss config linear`.
version: 1
window: 1024
hop: 50%
window_shape: hann # Made tight for the hop.
stages:
  - method: pds # Algorithm 1, from identity matrices and a zero dual.
    iterations: 2000 # K
    tolerance: 0 # Stop early once the filter changes by less than this.
    consistent: true # false leaves out the projection.
    model: {name: iva, lambda: 1}
    mu1: 1 # mu1 * mu2 may not exceed 1.
    mu2: 1
    alpha: 1.75 # Between 0 and 2.
    whitening: zca # Or pca, bin, global.
oversample: 1 # With the next line: plain projection back.
guard: false
repair: false
refine: false
