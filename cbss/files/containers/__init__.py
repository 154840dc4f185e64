"""What a WAV, W64 or CAF file really holds, where libsndfile would believe a wrong length."""
