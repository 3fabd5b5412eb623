"""The web application: its addresses, and the checks and headers that all of them share."""

from collections.abc import Callable
from functools import partial

from flask import Flask, Response, render_template, request
from jinja2 import StrictUndefined
from werkzeug.exceptions import HTTPException

from probe.fleet.page import views, wording
from probe.fleet.page.access import Access
from probe.fleet.page.board import Board
from probe.fleet.page.facts import facts
from probe.fleet.page.grades import service_key

_VIEWS: dict[str, Callable[[Board], str | Response]] = {
    "/": views.overview,
    "/incidents": views.incidents,
    "/receivers": views.receivers,
    "/receiver": views.receiver,
    "/evidence": views.evidence,
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
}


def make_app(board: Board, access: Access, broker_problem: Callable[[], str | None]) -> Flask:
    """`broker_problem` says why no messages arrive, as the end of a sentence about the broker."""
    app = Flask(__name__)
    app.jinja_options = {"undefined": StrictUndefined, "trim_blocks": True, "lstrip_blocks": True}
    app.jinja_env.filters.update(count="{:,.0f}".format, fault=wording.fault)
    app.jinja_env.globals.update(
        board=board,
        broker_problem=broker_problem,
        words=wording,
        facts=facts,
        service_key=service_key,
        link=views.link,
        here=views.here,
        incident_link=views.incident_link,
    )
    for path, view in _VIEWS.items():
        app.add_url_rule(path, view.__name__, partial(view, board))
    app.before_request(partial(_refusal, access))
    app.after_request(_with_headers)
    app.register_error_handler(HTTPException, _error_page)
    return app


def _refusal(access: Access) -> Response | None:
    """In plain text, as even an error page tells of the fleet and its broker."""
    if not access.admits_host(request.headers.get("Host", "")):
        text = "This server does not know that host name. Start it with --allow-host NAME.\n"
        return Response(text, 403, mimetype="text/plain")
    login = request.authorization
    if not access.admits_password(login.password if login else None):
        challenge = {"WWW-Authenticate": 'Basic realm="wmber-probe", charset="UTF-8"'}
        text = "Give the page's password, with any user name.\n"
        return Response(text, 401, challenge, mimetype="text/plain")
    return None


def _with_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
    if response.mimetype == "text/html":
        response.headers["X-Fleet-Page"] = "1"  # tells the script that it is not a proxy's page
    return response


def _error_page(error: HTTPException) -> tuple[str, int]:
    return render_template("error.html", error=error), error.code or 500
