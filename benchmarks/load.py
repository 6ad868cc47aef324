"""Load from wrk, on loopback only."""

import json
import shutil
import subprocess
import sys

SERIAL = "SERIALNUMBER"
"""In a body, this becomes a new number with each request."""

_SCRIPT = """
wrk.method = "POST"
wrk.headers["Content-Type"] = "application/json"
wrk.headers["Authorization"] = "Bearer %s"
local bodies, heads, tails, turn = {%s}, {}, {}, os.time() %% 1e6 * 1e5
function init()
  for at, body in ipairs(bodies) do
    heads[at], tails[at] = wrk.format(nil, nil, nil, body):match("^(.-)%s(.*)$")
    heads[at] = heads[at] or wrk.format(nil, nil, nil, body)
  end
end
function request()
  turn = turn + 1
  local at = turn %% #bodies + 1
  return tails[at] and heads[at] .. string.format("%%012.0f", turn) .. tails[at] or heads[at]
end
function done(summary, latency)
  local e = summary.errors
  print(string.format('{"answers": %%d, "seconds": %%f, "errors": %%d, "median": %%f, "p99": %%f}',
    summary.requests, summary.duration / 1e6, e.connect + e.read + e.write + e.status + e.timeout,
    latency:percentile(50) / 1000, latency:percentile(99) / 1000))
end
"""


def load(server, path, bodies, key, seconds, connections=16):
    """Post the bodies in turn. Gives the number of answers, their rate, and latencies in milliseconds."""
    if not shutil.which("wrk"):
        sys.exit("This benchmark needs wrk: apt-get install wrk")
    script = server.log.with_suffix(".lua")
    script.write_text(_SCRIPT % (key, ", ".join(f"[==[{json.dumps(body)}]==]" for body in bodies), SERIAL))
    command = [
        "wrk",
        "-t1",
        "--timeout=30s",
        f"-c{connections}",
        f"-d{seconds}s",
        "-s",
        script,
        f"http://127.0.0.1:{server.base_url.port}{path}",
    ]
    result = json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1])
    assert not result["errors"], result
    return result | {"rate": result["answers"] / result["seconds"]}
