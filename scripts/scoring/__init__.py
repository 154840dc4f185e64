"""Find test cases on disk, and score a result against their truth."""
