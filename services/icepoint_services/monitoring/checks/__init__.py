"""Reference checks: recording and capturing them, and the reviews that rest on them."""
