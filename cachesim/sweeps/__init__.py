"""Many runs over one decoded trace, and their results."""
