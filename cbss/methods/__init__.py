"""The separation methods: the PDS loop, its source models, and the stages that chain them."""
