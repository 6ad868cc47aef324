"""Each module measures one claim beside a peer, in the same run. docs/benchmarks.md has the results."""
