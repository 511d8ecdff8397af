"""Many runs at once: comparisons over seeds, and the paper's scenarios."""
