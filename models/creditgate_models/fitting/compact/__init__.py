"""The compact scorecard: few features and bins, simple shapes, and whole points.

`scorecard.fit_compact` takes these steps, each of which has a module:

- `candidates`: cut each feature at round numbers, and pool the bins until its own default rates follow a shape.
- `evidence`: keep out the features whose own default rates could differ by chance.
- `elimination`: fit all features at once under those shapes, and drop the weakest, one at a time.
- `merging`: merge the bins whose values hardly differ, and refit the short table to the PDs of the long one.
- `pair_tables`: fit any pair tables that were asked for.
- `points`: round to whole points, and build the stored model.
- `notices`: say why each feature was left out, and what the fit held back.

The other modules:

- `drafts`: a feature's table while it is being fitted.
- `orderings`: which bins of a feature may not score better than which.
- `scorecard`: the steps in order.
"""
