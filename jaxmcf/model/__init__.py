"""Plain data, checked on entry: what is asked, and what is answered."""
