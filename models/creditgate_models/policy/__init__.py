"""From a PD to a decision: where the thresholds stand, the level of the PDs, grades, and the decision itself.

What a lender chooses when it releases a model belongs here. What is learnt from past loans belongs in `fitting`.

- `thresholds`: the rules that place a threshold. Add a new threshold rule there.
- `score_scale`: a threshold as a score, and as the PD that stands for it.
- `calibration`: moving the level of the PDs without changing their order.
- `grading`: the grade that a PD falls in.
- `economics`: a loan's expected loss, risk weight, profit and capital.
- `profit`: what a cut-off comes to in money.
- `rules`: the conditions under which a decision is made stricter, and the wording of their reasons.
- `parsed`: a policy's expressions, checked against its model, and the inputs that they need.
- `exploration`: who can be accepted by a draw although their PD declines them, and the draw.
- `exploration_cost`: what that is expected to book and to lose.
- `decision_policy`: all these settings together.
- `verdicts`: from a PD and the rules that fired to a verdict and ranked reasons, for one applicant or for many.
- `decision`: the one function that decides. Serving, replay and challengers call it. `decision_result` is its answer.
- `book`: scores and decisions for a whole table of applications.
"""
