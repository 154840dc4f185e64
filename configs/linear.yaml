# Used without -c. A linear filter with one source per microphone, for sources that keep still.
#
# Quick start-up stages come first, and then the consistent primal-dual (PDS) loop.
#
# Your own file needs only the keys that it changes. `stages` replaces the whole list.
# With a line such as `base: meeting`, it starts from that preset in place of this one.
# The linear filter, with a track for each microphone: for sources that keep still.
#
# Every other preset, and any config that names no `base`, starts from this one.
version: 1

window: auto # Samples (4096), a time (256ms), or auto: 512ms, less for short recordings.
hop: 25% # Samples, a time, or a share of the window.
window_shape: hann # Or hamming, blackman, sine, rectangular.
sources: auto # One per microphone, any number, or detect: count the talkers.
channels: auto # All channels, or some, such as 3-4 or 1,3,5.
ref_mic: 1 # The sources are written as this microphone hears them. Or own, or auto.
close: false # Each microphone has its own talker, and gets a track. Needs ref_mic: own.
instruments: false # The close microphones are on instruments, which take no turns.
refine: auto # Add a Wiener filter. auto: unless there is one source per microphone.
dereverb: false # Take the late echo of the room out of each source.
beamform: false # Make each source anew with a beamformer, for a speech recogniser.
room_tone: auto # Between its turns, fill a track this many dB below its noise floor. auto: faintly.
residual: false # Also write what belongs to no source.
follow: false # In a separation without turns, follow people who change seat or walk.
choose: false # Look at the recording, and take the preset that suits it.
repair: true # Find and mend clipping, gain changes, knocks, hum and other damage.
seed: 0 # For what starts at random: ilrma, and more sources than microphones.
learn_seconds: auto # A longer recording is learned from excerpts. auto is up to a minute.

stages:
  # Separate roughly across all bins, sharpen each bin alone, and put the bins in one order.
  - {method: iva, iterations: 8, up_to: 8000}
  - {method: ica, iterations: 10}
  - {method: align, merge: true}
  # From the aligned start, the same again frees the bins that were stuck.
  - {method: iva, iterations: 3}
  - {method: ica, iterations: 8}
  - {method: align}
  - {method: stitch}
  - {method: local-variance, iterations: 6}
  - {method: stitch}
  # Algorithm 1 of "Consistent ICA".
  - method: pds
    up_to: 4000 # Echoes are short above this, and the filter so far will do.
    iterations: 30
    consistent: true
    model: {name: local-variance, refit_every: 10, reach: 1, floor: 0.001}
    mu1: 1 # mu1 * mu2 may not exceed 1.
    mu2: 1
    alpha: 1.9 # Between 0 and 2.
    stretch: 2 # The filter is this many windows long, to hold more of the room's echo,
    model_window_ms: 128 # while the model sees the result through a window that suits sound.
    row_norm: 6 # A larger norm means smaller steps away from the warm start.

tries: 1 # Run the stages through up to 4 windows, and keep the best in each band.
oversample: 2 # Restore the sources' scale on a frequency grid this much finer.
hedge: 0.4 # Blend in the filter from before the last stage, the more the shorter the recording.
guard: true # Divide evenly what cannot be separated: rumble, and bins that only make noise.
