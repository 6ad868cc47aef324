import re


def test_the_docs_page_needs_no_other_host(api):
    page = api.get("/docs", headers={"Authorization": ""}).text
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(assets) >= 2
    assert all(asset.startswith("/") and api.get(asset, headers={"Authorization": ""}).is_success for asset in assets)


def test_every_example_runs_as_it_stands(api):
    """In the order of the page: all that is posted, then all that is read."""
    document = api.read("/openapi.json")
    tags = [tag["name"] for tag in document["tags"]]
    operations = [
        (method, path, operation) for path, item in document["paths"].items() for method, operation in item.items()
    ]
    ran = 0
    for method, path, operation in sorted(
        operations, key=lambda entry: (entry[0] == "get", tags.index(entry[2]["tags"][0]))
    ):
        parameters = [parameter for parameter in operation.get("parameters", []) if parameter["in"] == "path"]
        if method == "delete" or not all("examples" in parameter for parameter in parameters):
            continue  # It needs an id from an earlier answer.
        url = path.format(**{p["name"]: next(iter(p["examples"].values()))["value"] for p in parameters})
        response = api.request(method, url, params=_example_query(operation), **_example_body(document, operation))
        assert response.is_success, (method, path, response.text)
        if response.status_code == 202:
            assert api.ended(response.json())["error"] is None, path
        ran += 1
    assert ran > 20


def _example_query(operation):
    required = [one for one in operation.get("parameters", []) if one["in"] == "query" and one["required"]]
    return {one["name"]: one["schema"]["examples"][0] for one in required}


def _example_body(document, operation):
    if "requestBody" not in operation:
        return {}
    media = next(iter(operation["requestBody"]["content"].values()))
    if "example" in media:
        return {"content": media["example"]}
    name = re.search(r"schemas/([\w-]+)", str(media["schema"]))[1]
    return {"json": document["components"]["schemas"][name]["examples"][0]}
