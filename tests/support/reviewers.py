"""People who give verdicts, each with a key of their own."""

from tests.support.server import bearer, expect


class Reviewer:
    def __init__(self, service, name, role="reviewer"):
        self.key = service.new_key(role, name)
        self._service = service

    def sends(self, decision, verdict, **more):
        """The response to a verdict, whatever its status."""
        body = {"decision": verdict, "note": "Checked"} | more
        return self._service.post(f"/v1/decisions/{decision['id']}/reviews", json=body, headers=bearer(self.key["key"]))

    def gives(self, decision, verdict, **more):
        return expect(self.sends(decision, verdict, **more), 201)
