"""Admins who propose and approve releases of the model `cards`."""

from contextlib import closing

from creditgate.core.store import Store
from creditgate.releases import approval_setting
from tests.support.card import fixed
from tests.support.server import bearer, expect

MODEL = "/v1/admin/models/cards"
PROPOSALS = "/v1/admin/release-proposals"


def start_server(service, require_approval):
    """Do to the store what another replica does as it starts with this setting."""
    settings = service.store.settings.model_copy(update={"require_approval": require_approval})
    with closing(Store(settings)) as store:
        approval_setting.record(store)


def live_number(service):
    return service.read(MODEL)["live_release"]


def status_of(service, proposal):
    return service.read(f"{PROPOSALS}/{proposal['id']}")["status"]


class Admin:
    """The holder of an admin key, which `maker` made, or else CREDITGATE_ADMIN_KEY."""

    def __init__(self, service, name, maker=None):
        self._service = service
        request = {"name": name, "role": "admin"}
        made = (
            service.post("/v1/admin/keys", json=request) if maker is None else maker.post("/v1/admin/keys", **request)
        )
        self.key = expect(made, 201)

    def post(self, path, **body):
        return self._service.post(path, json=body or None, headers=bearer(self.key["key"]))

    def propose(self, review=0.05, version=1, **policy):
        return expect(self.post(f"{MODEL}/releases", version=version, review_threshold=fixed(review), **policy), 202)

    def approve(self, proposal, **body):
        return self.post(f"{PROPOSALS}/{proposal['id']}/approval", **body)

    def reject(self, proposal, note="No"):
        return self.post(f"{PROPOSALS}/{proposal['id']}/rejection", note=note)

    def withdraw(self, proposal, **body):
        return self.post(f"{PROPOSALS}/{proposal['id']}/withdrawal", **body)

    def roll_back(self, **body):
        return self.post(f"{MODEL}/rollback", **body)
