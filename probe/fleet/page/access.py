"""Who may see the page."""

import hmac
import ipaddress
from dataclasses import dataclass, field
from urllib.parse import urlsplit


@dataclass(frozen=True, slots=True)
class Access:
    password: str | None = field(default=None, repr=False)
    host_names: frozenset[str] = frozenset()
    """Names of this server other than `localhost`, in lower case."""

    def admits_password(self, offered: str | None) -> bool:
        if self.password is None:
            return True
        return hmac.compare_digest((offered or "").encode(), self.password.encode())

    def admits_host(self, header: str) -> bool:
        """Any web site can point a name of its own at this address, and read the page through a
        visitor's browser (DNS rebinding). The Host header then holds that name.

        A password stops it too, as a browser sends one only to the name that it was typed for.
        """
        if self.password is not None:
            return True
        try:
            name = (urlsplit(f"//{header}").hostname or "").removesuffix(".")
            if name != "localhost" and name not in self.host_names:
                ipaddress.ip_address(name)
        except ValueError:
            return False
        return True
