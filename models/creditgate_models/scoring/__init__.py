"""Using a PD model: its stored form, and the PDs, score points and reasons that it gives.

Everything here works on a model that already exists. `fitting` makes one, and `policy` turns its PD into a decision.

- `model`: the one stored form of every kind of model.
- `features`: a feature's bins, and the rule that puts a value into one of them.
- `inputs`: the values that an application must give, and how each is found in it.
- `derived`: features that are computed from those values.
- `ranges`: the numbers that a feature may have, and those that training saw.
- `range_check`: whether an applicant's numbers lie within those ranges.
- `lookup`: a table of the model, laid out so that its values are quick to look up.
- `scorer`: PDs, scores and impacts, for one applicant or for a table.
- `reasons`: what a reason is, and the order in which reasons are given.
- `better_values`: how far another value of one feature would lower an applicant's risk.
- `reason_finder`: which features are an applicant's reasons, with their causes.
- `reason_texts`: the code and the text of a reason, as the modeller set them or by default.
- `bin_reasons`: the reason that each bin of a feature can give.
- `wording`: what a modeller can set about a reason's code and text.
- `bin_tables`: a model as validators read it, bin by bin.
- `weight_of_evidence`: the weight of evidence and information value of bins.
"""
