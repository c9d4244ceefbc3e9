"""Constraints g(x) ≤ 0, and the scores that rank points under them."""
