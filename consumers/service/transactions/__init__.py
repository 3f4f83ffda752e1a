"""How either stage writes its output and its offsets as one. Start at `committer`."""
