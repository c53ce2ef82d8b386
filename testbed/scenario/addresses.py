"""The UDP addresses of users' own programs."""

import ipaddress
from urllib.parse import urlsplit

from testbed.scenario.model import Address
from testbed.scenario.parsing.faults import quote

_EXAMPLE = "Write it like udp://127.0.0.1:5000."


def parse_address(text: str) -> Address:
    """No name is looked up, and a missing host is the loopback: never more than was written."""
    try:
        url = urlsplit(text.strip())
        host, port = url.hostname, url.port
    except ValueError:
        raise ValueError(f"{quote(text)} is not an address. {_EXAMPLE}") from None
    if url.scheme.lower() != "udp" or not port or url.username or url.path.strip("/"):
        raise ValueError(f"{quote(text)} is not a UDP address with a port. {_EXAMPLE}")
    if url.query or url.fragment:
        raise ValueError(f"{quote(text)} has options, which belong to your program. {_EXAMPLE}")
    try:
        address = ipaddress.ip_address("127.0.0.1" if host in (None, "localhost") else str(host))
    except ValueError:
        raise ValueError(
            f"{quote(str(host))} is not an IP address. Write out its numbers."
        ) from None
    if address.is_multicast:
        raise ValueError(f"{address} is a multicast group. Give the address of one machine.")
    return Address(str(address), port)


def is_loopback(address: Address) -> bool:
    return ipaddress.ip_address(address.host).is_loopback
