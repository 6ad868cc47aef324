"""A client that takes seeded steps, and sends each request until some server answers it."""

import random
import time
from collections import Counter
from typing import ClassVar

import httpx
import orjson

from tests.support.server import bearer, expect, problem

PATIENCE_SECONDS = 600


class PatientClient:
    mix: ClassVar = {}  # How often each step is taken, by the name of its method.

    def __init__(self, name, keys, addresses, *, seed, failures):
        """`keys` has each person's key, and `name` is the one who acts by default. `failures` are the 5xx allowed."""
        self.name = name
        self.steps = Counter()
        self.failures = Counter()
        self.random = random.Random(f"{name}-{seed}")
        self._keys = keys
        self._addresses = addresses
        self._allowed_failures = failures
        self._client = httpx.Client(headers={"Connection": "close"}, timeout=180, trust_env=False, verify=False)

    def close(self):
        self._client.close()

    def step(self, name=None):
        name = name or self.random.choices(list(self.mix), list(self.mix.values()))[0]
        getattr(self, name)()
        self.steps[name] += 1

    def whole_list(self, path, **filters):
        page = self._get(path, limit=1000, **filters)
        items = page["items"]
        while page["next_cursor"]:
            page = self._get(path, limit=1000, cursor=page["next_cursor"], **filters)
            items += page["items"]
        return items

    def _chance(self, probability):
        return self.random.random() < probability

    def _any_of(self, items):
        return self.random.choice(items[-10:] if self._chance(0.6) else items)

    def _check_refused(self, response, refusals):
        """The manual gives refusals no order, so any that applies will do. `refusals` has each one's status by code."""
        code = response.json().get("code") if response.content else None
        assert code in refusals, f"expected one of {refusals}, and got {response.status_code} {response.text}"
        problem(response, refusals[code], code)

    def _get(self, path, **parameters):
        return expect(self._insist("GET", str(httpx.URL(path, params=parameters)))[0], 200)

    def _insist(self, method, path, body=None, key=None, person=None):
        """Send until there is an answer. Also says whether an attempt failed, and so may have taken effect."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        was_repeated = False
        while (response := self._attempt(method, path, body, key, person)) is None:
            assert time.monotonic() < deadline, f"{path} was never answered: {self.failures}"
            was_repeated = True
        return response, was_repeated

    def _attempt(self, method, path, body=None, key=None, person=None):
        """The answer, or None if the server was away or could not say."""
        headers = bearer(self._keys[person or self.name]) | ({"Idempotency-Key": key} if key else {})
        content = None if body is None else orjson.dumps(body)
        addresses = self._addresses()
        started = time.monotonic()
        try:
            if not addresses:
                raise httpx.ConnectError("no server is up")
            # Not the seeded generator: how often this is drawn depends on timing.
            response = self._client.request(
                method, random.choice(addresses).join(path), content=content, headers=headers
            )
        except httpx.TimeoutException:
            raise
        except httpx.TransportError:
            self.failures["connection"] += 1
        else:
            if response.status_code < 500:
                return response
            assert response.status_code in self._allowed_failures, response.text
            assert response.headers.get("Retry-After") == ("1" if response.status_code == 503 else None)
            self.failures[response.json()["code"]] += 1
            self._note_refusal(path, time.monotonic() - started)
        time.sleep(0.05)
        return None

    def _note_refusal(self, path, seconds):
        """Called with the time that a 5xx took."""
