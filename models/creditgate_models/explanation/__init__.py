"""What would change a decision: the fewest and smallest changes to an application that get a better one.

- `suggesting`: the public function, `suggest_changes`. `records` has its results.
"""
