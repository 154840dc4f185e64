"""The separation methods: the PDS loop, its source models and stages, the cACGMM, and WPE."""
