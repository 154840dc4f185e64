"""The pages of `--report`: one to listen to for each result, and one that lists a batch."""
