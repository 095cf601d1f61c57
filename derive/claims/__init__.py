"""Check a hand derivation against a derived formula: read the claim, test it exactly, and prove or refute it."""

from derive.claims.check import verify
from derive.claims.verdict import Verdict

__all__ = ["Verdict", "verify"]
