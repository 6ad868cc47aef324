"""What derived features, rules and economics cost a single decision, as a share of the serving rate.

One Creditgate process serves all the releases. They take turns with each other and with onnxruntime, so that all meet
the same noise. A ratio is a rate over that of the plain release in the same turn.
"""

import argparse
import random
import statistics
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import print_rows
from benchmarks.serving import APPLICANTS, BODIES, BOOK, Service, start_onnxruntime
from tests.support.server import Server, new_database

DERIVED = {
    "ratio": "amount_0 / amount_1",
    "joint_ratio": "(amount_2 + amount_4) / amount_3",
    "spare": "amount_5 / 12 - COALESCE(amount_6, 0) * 0.05",
    "worst": "GREATEST(amount_8, amount_10, amount_12)",
    "burden": "CASE WHEN group_0 IN ('e', 'f') THEN 1.5 * ratio ELSE ratio END / amount_7",
}
REPLACED = ["amount_1", "amount_3", "amount_5", "amount_7", "amount_8"]
"""An ingredient of each derived feature. Without these, the scorecard keeps its size. Callers still send them."""

# As in a lender's policy, each rule stops few applicants.
CONDITIONS = [
    "ratio > 30",
    "joint_ratio > 60",
    "spare < -80",
    "worst > 2500",
    "burden > 0.8 AND pd > 0.05",
    "amount_0 NOT BETWEEN 10 AND 2500",
    "amount_1 < 12",
    "amount_2 IS NULL OR amount_2 > 2000",
    "(amount_4 + amount_6) / amount_9 > 60",
    "group_1 = 'f' AND group_2 = 'f' AND score < 540",
    "group_3 IN ('e', 'f') AND amount_8 > 1200",
    "ABS(amount_10 - amount_11) > 2000",
    "LEAST(amount_13, amount_11) < 10",
    "COALESCE(amount_14, 0) > 2000",
    "pd > 0.3 AND amount_0 > 800",
    "NOT (amount_3 >= 12)",
    "amount_5 * 12 < 150",
    "CASE group_4 WHEN 'a' THEN 4000 WHEN 'b' THEN 3000 ELSE 2000 END < amount_12",
    "group_0 NOT IN ('a', 'b', 'c', 'd', 'e', 'f')",
    "score < 500 AND joint_ratio > 20",
]
RULES = [
    {"code": f"R{number}", "when": when, "then": "review" if number % 2 else "decline", "text": f"Rule {number} fired"}
    for number, when in enumerate(CONDITIONS, start=1)
]
ECONOMICS = {
    "exposure": "amount_0",
    "loss_given_default": "LEAST(0.2 + ratio / 10, 0.9)",
    "margin": 0.05,
    "asset_class": "other_retail",
}


def start_releases(stack, folder):
    """Serve a plain scorecard of 20 features, and others with derived features and rules."""
    server = stack.enter_context(Server(stack.enter_context(new_database(folder)), folder))
    dataset_id = server.upload(BOOK)
    key = server.new_key("scorer")["key"]
    columns = list(APPLICANTS[0])
    releases = [
        ("20 features", {}, [], {}),
        ("20 features, of which 5 are derived, and 20 rules", DERIVED, REPLACED, {"rules": RULES}),
        ("25 features, of which 5 are derived, and 20 rules", DERIVED, [], {"rules": RULES}),
        ("The same, with economics", DERIVED, [], {"rules": RULES, "economics": ECONOMICS}),
    ]
    services = []
    for number, (label, derived, excluded, policy) in enumerate(releases):
        name = f"bench-{number}"
        # No pair tables, whose number would differ between the models.
        version = server.train(name, dataset_id, preset="detailed", max_pairs=0, derived=derived, exclude=excluded)
        assert {feature["name"] for feature in version["features"]} == {*columns, *derived} - {*excluded}
        server.release(name, **policy)
        services.append(Service(label, server, f"/v1/models/{name}/decisions", BODIES, key))
    return services


def share_with_rules(service):
    """The share of the applicants on whom a rule fires."""
    applications = [{"features": features} for features in APPLICANTS]
    decisions = service.server.create(f"{service.path}/batch", applications=applications)["decisions"]
    return statistics.mean(bool(decision["rules"]) for decision in decisions)


def one_turn(services, seconds, number):
    """Each service's rate. The order changes from turn to turn, so that none always follows the same one."""
    order = random.Random(number).sample(range(len(services)), len(services))
    rates = {position: services[position].load(seconds)["rate"] for position in order}
    return [rates[position] for position in range(len(services))]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=40, help="for each release (default: %(default)s)")
    parser.add_argument("--seconds", type=int, default=1, help="of each turn (default: %(default)s)")
    arguments = parser.parse_args()
    with TemporaryDirectory() as folder, ExitStack() as stack:
        services = [*start_releases(stack, Path(folder)), start_onnxruntime(stack, Path(folder))]
        print(f"A rule fires on {share_with_rules(services[1]):.0%} of the applicants.\n")
        for service in services:
            service.load(2)  # Warms it up.
        turns = [one_turn(services, arguments.seconds, number) for number in range(arguments.turns)]
    rows = []
    for position, service in enumerate(services):
        rate = statistics.median(turn[position] for turn in turns)
        ratios = [turn[position] / turn[0] for turn in turns]
        lower, median, upper = statistics.quantiles(ratios)
        ratio = f"{median:.3f} ({lower:.2f} to {upper:.2f})"
        rows.append((service.label, f"{rate:,.0f}", ratio if position else "1"))
    print_rows(["Release", "Requests a second", "Ratio to the first (quartiles)"], rows)


if __name__ == "__main__":
    main()
