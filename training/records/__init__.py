"""What audits and benchmarks find, as typed records. Commands make them, and `pages` shows them."""
