"""What would change a decision: the fewest and smallest changes to an application that get a better one.

The search has three steps. It lists the values that each changeable input could take. It then goes through sets of
inputs, and through their values, by branch and bound. Last, the `Decider` judges whatever the bounds let through, so a
mistake in any other module can lose a suggestion, but cannot make a false one.

- `suggesting`: the public function, `suggest_changes`. `records` has its results.
- `applicant`: the application, and what a new value of one input does to its derived features, bins and total.
- `crossings`: the values of an input at which a bin, a rule or a range flips, also through derived features.
- `round_numbers`: the numbers beside those that a person can act on. `categories`: the categories that may be named.
- `sizes`: how large a change is, in shares of the training population.
- `levers`: each changeable input with its candidates, put together from the four modules above.
- `obstacles`: what stands between the application and a better decision, as limits on the model's total.
- `bounds`: how far the total can fall, and how small the changes can be that make it fall so far.
- `input_sets`: the search through sets of inputs. `best_values`: the search through the values of one set.
- `judge`: whether a changed application may be suggested.
- `work`: the count of steps that cuts a search short.
"""
