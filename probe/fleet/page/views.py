"""What each address shows. Links are relative, so the page works under any path of a proxy."""

from typing import Any
from urllib.parse import urlencode

from flask import Response, abort, render_template, request

from probe.fleet.incidents import Incident
from probe.fleet.page.board import Board
from probe.fleet.page.charts import charts
from probe.fleet.page.evidence import MEDIA_TYPE
from probe.fleet.page.grades import Grade
from probe.fleet.page.paging import page_of
from probe.fleet.page.search import Search

_FIRST_INCIDENTS = 5
_WORST_RECEIVERS = 10
_HEAT_ROWS = 12
_HEAT_COLUMNS = 10
_LIST_ROWS = 50
_HISTORY_ROWS = 12
_MAX_SEARCH_CHARACTERS = 200


def overview(board: Board) -> str:
    fleet = board.snapshot()
    label = request.args.get("by", "")
    if label not in fleet.labels:
        label = fleet.labels[0] if fleet.labels else ""
    heat = fleet.heat_map(label)
    return render_template(
        "overview.html",
        fleet=fleet,
        incidents=page_of(fleet.open_incidents, _number("incidents"), _FIRST_INCIDENTS),
        label=label,
        heat=heat,
        rows=page_of(heat.services, _number("rows"), _HEAT_ROWS),
        columns=page_of(heat.values if label else [], _number("columns"), _HEAT_COLUMNS),
        worst=fleet.receivers[:_WORST_RECEIVERS],
    )


def incidents(board: Board) -> str:
    fleet = board.snapshot()
    still_shown = {each.id for each in fleet.open_incidents}
    closed = [each for each in board.closed_incidents() if each.id not in still_shown]
    return render_template(
        "incidents.html",
        fleet=fleet,
        open=page_of(fleet.open_incidents, _number("open"), _LIST_ROWS // 2),
        closed=page_of(closed, _number("closed"), _LIST_ROWS // 2),
    )


def receivers(board: Board) -> str:
    fleet, search = board.snapshot(), _search()
    found = page_of(search.results(fleet.viewings), _number("page"), _LIST_ROWS)
    return render_template("receivers.html", fleet=fleet, search=search, found=found)


def receiver(board: Board) -> str:
    fleet, device = board.snapshot(), request.args.get("id", "")
    viewings = [each for each in fleet.viewings if each.device == device]
    if not viewings:
        abort(404, f"No receiver named “{device}” has been heard. It will appear here when it is.")
    service_id = request.args.get("service", type=int)
    periods = board.periods(device, service_id)
    chosen = next((each for each in viewings if each.service_key == str(service_id)), viewings[0])
    return render_template(
        "receiver.html",
        fleet=fleet,
        viewing=chosen,
        service_id=service_id,
        services=page_of(viewings, _number("services"), _HISTORY_ROWS),
        incidents=fleet.incidents_reaching(viewings)[:_FIRST_INCIDENTS],
        picture=board.picture(device),
        charts=list(charts(periods)),
        periods=page_of(periods, _number("page"), _HISTORY_ROWS),
    )


def evidence(board: Board) -> Response:
    picture = board.picture(request.args.get("id", ""))
    if picture is None:
        abort(404, "There is no picture from that receiver.")
    return Response(picture.jpeg, mimetype=MEDIA_TYPE)


def link(view: str, /, **query: Any) -> str:
    """A value of None is left out, and a list gives its name once for each item."""
    given = {name: value for name, value in query.items() if value is not None}
    return f"./{view}?{urlencode(given, doseq=True)}".removesuffix("?")


def here(**changes: Any) -> str:
    """The present address, with other values for some of its parameters."""
    return link(request.path.removeprefix("/"), **dict(request.args.lists()) | changes)


def incident_link(incident: Incident) -> str:
    """To the receivers within its scope."""
    if incident.device is not None:
        return link("receiver", id=incident.device)
    labels = [f"{name}={value}" for name, value in incident.labels.items()]
    # One that has lost its signal or gone silent may no longer name its service.
    service_id = None if labels else incident.service_id
    return link("receivers", service=service_id, label=labels)


def _number(name: str) -> int:
    return request.args.get(name, 1, type=int)


def _search() -> Search:
    grade = request.args.get("grade") or None
    if grade not in (None, *Grade):
        abort(400, f"There is no grade “{grade}”. The grades are {', '.join(Grade)}.")
    pairs = (text.partition("=") for text in request.args.getlist("label"))
    return Search(
        text=request.args.get("q", "")[:_MAX_SEARCH_CHARACTERS],
        service=request.args.get("service") or None,
        labels={name: value for name, _, value in pairs},
        grade=Grade(grade) if grade else None,
    )
