"""Where a solution holds, and whether to accept it. The paper judges by the scatter alone (its section 5.1)."""
