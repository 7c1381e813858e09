"""Signs or verifies, with python3-dkim, the messages in a JSON request on standard input."""
import base64
import json
import sys

import dkim

request = json.load(sys.stdin)


def record(name, timeout=0):
    return request["records"][name.decode().rstrip(".")].encode()


def handle(message):
    try:
        if "records" in request:
            return [dkim.DKIM(message).verify(index, dnsfunc=record) for index in range(len(request["records"]))]
        selector, domain, key, algorithm = (request[name].encode() for name in ("selector", "domain", "key", "algorithm"))
        forms = request.get("canonicalization", "relaxed/simple").encode().split(b"/")
        return dkim.sign(message, selector, domain, key, signature_algorithm=algorithm, length=request.get("length", False), canonicalize=forms).decode()
    except dkim.DKIMException as error:
        return {"error": str(error)}


json.dump([handle(base64.b64decode(message)) for message in request["messages"]], sys.stdout)
