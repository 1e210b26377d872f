"""The user's function: traced, keyed, and rewritten for speed."""
