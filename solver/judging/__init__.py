"""Decide where a solution holds, and whether to accept it. The paper judges by scatter alone (its section 5.1)."""
