"""A release that an earlier Creditgate stored can be printed as a policy file, and released from it again."""

import pytest

from creditgate.cli.policy_text import policy_text
from creditgate.cli.yaml_reader import read_yaml
from creditgate.core.backup import restore
from creditgate.core.migrate import migrate
from creditgate.releases import service as releases
from creditgate.releases.repeating import request_of
from creditgate.releases.schemas import ReleaseRequest
from tests.compatibility.test_stored import store_at, unpacked
from tests.compatibility.write import RELEASES


@pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
def test_a_printed_release_decides_as_the_stored_one(folder, tmp_path):
    with store_at(f"sqlite:///{tmp_path}/store.db") as store:
        restore(store, unpacked(folder / "sqlite.backup.xz", tmp_path))
        migrate(store)
        numbers = [(name, n + 1) for name, live in releases.live_numbers(store).items() for n in range(live)]
        assert numbers
        for name, number in numbers:
            stored = releases.get_release(store, name, number)
            text = policy_text(stored, request_of(store, stored))
            request = ReleaseRequest.model_validate(read_yaml(text.encode(), "policy.yaml").value)
            again = releases.check_release(store, name, request)
            assert again.version == stored.version
            assert again.policy.log_odds_shift == pytest.approx(stored.policy.log_odds_shift, abs=1e-12)
            same_shift = {"log_odds_shift": stored.policy.log_odds_shift}  # Its last digit depends on the processor.
            assert again.policy.as_decision_policy().model_copy(update=same_shift) == stored.policy.as_decision_policy()
