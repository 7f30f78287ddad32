"""What each part of the paper's method adds."""
