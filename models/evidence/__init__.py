"""Many moments: what is remembered of an array, and what is concluded from it."""
