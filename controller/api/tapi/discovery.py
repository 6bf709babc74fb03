"""What a client reads to find the API, its modules and its streams (RFC 8040, 3.1, 9 and 10)."""

from pathlib import Path

from controller.api.restconf.tree import Json
from controller.api.tapi.notifications import STREAM
from controller.api.tapi.terms import MODULES, OURS
from controller.api.tapi.uuids import derived

HOST_META = """<XRD xmlns="http://docs.oasis-open.org/ns/xri/xrd-1.0">
  <Link rel="restconf" href="/restconf"/>
</XRD>
"""
OUR_MODULE = Path(__file__).with_name(f"{OURS}.yang")
OUR_MODULE_URL = f"/restconf/yang/{OUR_MODULE.name}"
COMPUTE_PATH = "tapi-path-computation:compute-p-2-p-path"

# The revision of RFC 7895, which is the one that RFC 8040 asks for.
_LIBRARY_VERSION = "2016-06-21"
_IETF_MODULES = {"ietf-yang-library": _LIBRARY_VERSION, "ietf-restconf-monitoring": "2017-01-26"}
_IMPORTED = {"ietf-yang-types": "2013-07-15", "ietf-inet-types": "2013-07-15"}
_CAPABILITIES = ("defaults:1.0?basic-mode=explicit", "depth:1.0", "fields:1.0")

# By the path below /restconf.
API_RESOURCES: dict[str, Json] = {
    "": {
        "ietf-restconf:restconf": {
            "data": {},
            "operations": {},
            "yang-library-version": _LIBRARY_VERSION,
        }
    },
    "operations": {"ietf-restconf:operations": {COMPUTE_PATH: [None]}},
    "yang-library-version": {"ietf-restconf:yang-library-version": _LIBRARY_VERSION},
}


def monitoring_data(origin: str) -> Json:
    """`origin` is the scheme and host by which the caller has reached us."""
    modules = {**MODULES, **_IETF_MODULES, **_IMPORTED}
    stream = {
        "name": STREAM.rpartition("/")[2],
        "access": [{"encoding": "json", "location": origin + STREAM}],
    }
    return {
        "ietf-yang-library:modules-state": {
            "module-set-id": derived("modules", *modules, *modules.values()),
            "module": [_module(name, revision, origin) for name, revision in modules.items()],
        },
        "ietf-restconf-monitoring:restconf-state": {
            "capabilities": {
                "capability": [f"urn:ietf:params:restconf:capability:{x}" for x in _CAPABILITIES]
            },
            "streams": {"stream": [stream]},
        },
    }


def _module(name: str, revision: str, origin: str) -> Json:
    publisher = {"tapi": "onf:otcc", "ietf": "ietf:params:xml:ns", "wavekeeper": "wavekeeper"}
    return {
        "name": name,
        "revision": revision,
        "namespace": f"urn:{publisher[name.partition('-')[0]]}:yang:{name}",
        "conformance-type": "import" if name in _IMPORTED else "implement",
        **({"schema": origin + OUR_MODULE_URL} if name == OURS else {}),
    }
