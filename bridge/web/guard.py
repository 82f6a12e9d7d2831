"""What every request passes before a route sees it.

1. `Host` must be an address or one of this machine's names, so that a site cannot point its own name here.
2. A request that another site made is refused, unless it only follows a link to the page.
3. Everything but `/health`, the login and the page's own files needs the login. So does any new route.
4. A body is read whole, up to a limit, and only after the login.
5. Home Assistant's ingress has done the login itself. That is believed only of its address, in the add-on.
"""

import asyncio
import re
import socket
from collections.abc import Callable, Collection

from starlette.requests import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bridge.resolver import is_address
from bridge.web.login import Logins
from bridge.web.replies import Refusal

MAX_BODY = 64 * 1024
MAX_FILE_BODY = 4_000_000

_TAKE_FILES = ("/api/config", "/api/import")
_BODY_TIME = 60.0
_AUTHORITY = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::([0-9]{1,5}))?")
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'self'; "
    "require-trusted-types-for 'script'; trusted-types 'none'"
)
_HEADERS = {
    b"content-security-policy": _POLICY.encode(),
    b"x-content-type-options": b"nosniff",
    b"referrer-policy": b"same-origin",
    b"cross-origin-resource-policy": b"same-origin",
    b"cache-control": b"no-store",
}


def _split(authority: str) -> tuple[str, str | None]:
    match = _AUTHORITY.fullmatch(authority.lower())
    return (match[1] or match[2], match[3]) if match else ("", None)


def _own_names() -> set[str]:
    """With the endings that routers and mDNS add, none of which anyone can register. DNS is not asked."""
    full = socket.gethostname().lower()
    short = full.partition(".")[0]
    endings = ("local", "lan", "home", "home.arpa", "localdomain", "internal")
    return {"localhost", full, short, *(f"{short}.{ending}" for ending in endings)}


def peer_of(request: Request) -> str:
    return request.client.host.removeprefix("::ffff:") if request.client else ""


def cookie_name(request: Request) -> str:
    """Cookies ignore ports, and one machine may run several bridges."""
    return f"modbus_bridge_{request.scope['server'][1]}"


class Access:
    def __init__(self, logins: Logins, hosts: Callable[[], Collection[str]], ingress: str | None) -> None:
        self.logins = logins
        self._hosts = hosts
        self._ingress = ingress
        self._names = _own_names()

    def by_ingress(self, request: Request) -> bool:
        return peer_of(request) == self._ingress and "x-ingress-path" in request.headers

    def check_site(self, request: Request) -> None:
        headers, ingress = request.headers, self.by_ingress(request)
        host, port = _split(headers.get("host", ""))
        if not (ingress or is_address(host) or host in self._names or host in self._hosts()):
            raise Refusal(400, "the bridge does not know this name as its own; add it to web.hosts")
        site, origin = headers.get("sec-fetch-site"), headers.get("origin")
        if request.method in ("GET", "HEAD") and request.scope["path"] == "/" and origin is None:
            return
        if origin is None or (ingress and site):
            own = site in (None, "same-origin", "none")
        else:
            named = _split(origin.partition("://")[2])
            # A proxy may put in another Host, or drop its port. Another port of the same name is a stranger.
            proxied = named[0] in self._hosts() and (named[0] != host or port is None)
            forwarded = ingress and named == _split(headers.get("x-forwarded-host", ""))
            own = site in (None, "same-origin") and bool(named[0])
            own = own and (named == (host, port) or proxied or forwarded)
        if not own:
            raise Refusal(
                403, "this request comes from another site; if that is a proxy, add it to web.hosts"
            )

    def has_session(self, request: Request) -> bool:
        """Whether it may go on with no password given."""
        if self.by_ingress(request):
            return True
        if not self.logins.needed:
            return self._ingress is None
        return self.logins.holds(request.cookies.get(cookie_name(request), ""))

    def check_login(self, request: Request) -> None:
        if self.has_session(request):
            return
        if not self.logins.needed:
            raise Refusal(401, "open the page from Home Assistant, or set web.password")
        scheme, _, given = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            raise Refusal(401, "log in, or send the password as Authorization: Bearer PASSWORD")
        self.logins.check(peer_of(request), given.strip().encode("latin-1").decode(errors="replace"))


class Guard:
    def __init__(
        self, app: ASGIApp, access: Access, public: Collection[str], refresh: Callable[[], None]
    ) -> None:
        """`refresh` brings `access` up to date with the config."""
        self._app = app
        self._access = access
        self._public = public
        self._refresh = refresh

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = list((_HEADERS | dict(message["headers"])).items())
            await send(message)

        request = Request(scope)
        self._refresh()
        try:
            self._access.check_site(request)
            if scope["path"] not in self._public:
                self._access.check_login(request)
            unread = [await _read_body(request, receive)]
        except Refusal as refusal:
            response = refusal.response()
            if scope["method"] != "GET":
                response.headers["connection"] = "close"  # or the rest of its body would have to be read
            await response(scope, receive, send_with_headers)
            return

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        await self._app(scope, replay, send_with_headers)


async def _read_body(request: Request, receive: Receive) -> Message:
    limit = MAX_FILE_BODY if request.scope["path"].startswith(_TAKE_FILES) else MAX_BODY
    too_large = Refusal(413, f"the request is larger than the limit of {limit:,} bytes")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(_BODY_TIME):
            while (message := await receive())["type"] == "http.request":
                body += message.get("body", b"")
                if len(body) > limit:
                    raise too_large
                if not message.get("more_body"):
                    return {"type": "http.request", "body": bytes(body)}
    except TimeoutError:
        pass
    # Half a command is no command.
    raise Refusal(408, "the request did not arrive whole")
