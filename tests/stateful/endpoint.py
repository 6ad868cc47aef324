"""A team's webhook endpoint, with what docs/webhooks.md promises about it."""

import itertools
from collections import Counter

import pytest
from standardwebhooks import WebhookVerificationError

from tests.support.receiver import DELIVERIES, WEBHOOKS
from tests.support.server import expect, problem, wait_for

MIX = {"switch": 3, "rotate": 2, "send_test": 3, "redeliver": 4, "redeliver_all": 1, "delete": 1, "check_shown": 2}
TYPES = (["decision.reviewed"], ["decision.appealed", "appeal.superseded"], ["release.created"])


class Endpoint:
    """At most one exists at a time. Each gets a path of its own on the shared receiver."""

    def __init__(self, team, receiver):
        self.id = None
        self._team = team
        self._receiver = receiver
        self._serials = itertools.count()

    def step(self):
        (name,) = self._team.random.choices(list(MIX), list(MIX.values())) if self.id else ["add"]
        getattr(self, name)()

    def add(self):
        self._url = f"{self._receiver.url}/{self._team.name}/{next(self._serials)}"
        self._types = self._team.random.choice(TYPES)
        self._start = len(self._team.feed) or len(self._team.follow_feed())  # How many events it passes over.
        body = {"url": self._url, "types": self._types, "after": self._team.feed[self._start - 1]}
        response, was_repeated = self._team.send("POST", WEBHOOKS, body)
        added = expect(response, 201)
        self.id = added["id"]
        self.tests = []  # The event id of each test message.
        self._secrets = [added["secret"]]
        self._is_enabled = True
        self._arrivals_due = {}  # The least number of messages, by event id.
        if was_repeated:  # An attempt that got no answer may have added a twin.
            for twin in self._listed():
                if twin["id"] != self.id:
                    self._team.send("DELETE", f"{WEBHOOKS}/{twin['id']}")

    def switch(self):
        self._is_enabled = not self._is_enabled
        changed = expect(self._send("PATCH", "", {"enabled": self._is_enabled}), 200)
        assert changed["enabled"] == self._is_enabled

    def rotate(self):
        secret = expect(self._send("POST", "/secrets", {"overlap_seconds": 0}), 201)["secret"]
        assert secret not in self._secrets
        self._secrets.append(secret)

    def delete(self):
        response, was_repeated = self._team.send("DELETE", f"{WEBHOOKS}/{self.id}")
        assert response.status_code == 200 or (was_repeated and response.status_code == 404), response.text
        self.id = None

    def send_test(self):
        if delivery := self._if_enabled(self._send("POST", "/tests"), 201):
            self.tests.append(delivery["event_id"])

    def redeliver(self, delivery=None):
        delivery = delivery or next(iter(self.delivered()), None)
        if delivery is None:
            return
        arrivals = self._arrivals()[delivery["event_id"]]
        response, _ = self._team.send("POST", f"{DELIVERIES}/{delivery['id']}/redeliveries")
        if queued := self._if_enabled(response, 200):
            assert (queued["status"], queued["body"]) == ("pending", delivery["body"])
            self._arrivals_due[delivery["event_id"]] = arrivals + 1

    def redeliver_all(self):
        self._if_enabled(self._send("POST", "/redeliveries"), 200)

    def deliveries(self, **filters):
        return self._team.whole_list(f"{WEBHOOKS}/{self.id}/deliveries", **filters)

    def delivered(self):
        return self.deliveries(status="delivered")

    def check_shown(self):
        """The list has this endpoint and none that the team deleted, and the audit trail agrees."""
        listed = self._listed()
        expected = [(self.id, self._url, self._types, self._is_enabled)] if self.id else []
        assert [(one["id"], one["url"], one["types"], one["enabled"]) for one in listed] == expected
        trail = self._team.whole_list("/v1/admin/audit-events", actor=self._team.name)
        created, deleted = (
            Counter(event["subject"] for event in trail if event["action"] == action)
            for action in ("webhook.created", "webhook.deleted")
        )
        assert created == deleted + Counter(one["id"] for one in listed)

    def check_all_arrives(self):
        """Each event of its types has one delivery and arrives, and only the last secret signs. Others must be idle."""
        if self.id is None:
            return
        if not self._is_enabled:
            self.switch()
        self.send_test()
        feed = self._team.follow_feed()[self._start :]
        events = {event["id"]: event for event in feed if event["type"] in self._types}
        due = Counter(dict.fromkeys([*events, *self.tests], 1) | self._arrivals_due)
        wait_for(lambda: self._arrivals() >= due)

        queued = [one["event_id"] for one in self.deliveries() if one["event_type"] != "webhook.test"]
        assert sorted(queued) == sorted(events)
        for message in self._messages():
            if message.event["type"] != "webhook.test":
                assert message.event.items() >= events[message.headers["webhook-id"]].items()
        last_test = next(message for message in self._messages() if message.event["id"] == self.tests[-1])
        *replaced, secret = self._secrets
        assert last_test.verified(secret) == last_test.event
        for old_secret in replaced:
            with pytest.raises(WebhookVerificationError):
                last_test.verified(old_secret)
        self.check_shown()

    def _send(self, method, suffix, body=None):
        return self._team.send(method, f"{WEBHOOKS}/{self.id}{suffix}", body)[0]

    def _if_enabled(self, response, status):
        if self._is_enabled:
            return expect(response, status)
        problem(response, 409, "webhook_disabled")
        return None

    def _listed(self):
        return [one for one in self._team.whole_list(WEBHOOKS) if one["created_by"] == self._team.name]

    def _messages(self):
        return [message for message in list(self._receiver.messages) if self._url.endswith(message.path)]

    def _arrivals(self):
        return Counter(message.headers["webhook-id"] for message in self._messages())
