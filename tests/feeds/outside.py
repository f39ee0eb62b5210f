"""ERCOT and Open-Meteo on this machine, answering as their documents describe.

Nothing here uses the product's own readers or clock arithmetic.
"""

import csv
import io
import json
import threading
import time
import zipfile
from collections import Counter, defaultdict, namedtuple
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from functools import cache, partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

import xlsxwriter

CENTRAL = ZoneInfo("America/Chicago")
HOUR, DAY = 3600, 86_400
POINTS = [("HB_NORTH", "HU"), ("LZ_HOUSTON", "LZEW"), ("LZ_HOUSTON", "LZ")]
ACCOUNT = {"ercot_username": "user", "ercot_password": "p&ss w0rd", "ercot_subscription_key": "k3y0123"}
CLIENT_ID = "fec253ea-0d06-4272-a5e6-b478baeecd70"
STEPS = {"dispatch": 300, "settlement": 900, "day_ahead": HOUR}
REPORT_IDS = {"12300": "dispatch", "12301": "settlement", "12331": "day_ahead", "13045": "corrections"}
API_PATHS = {
    "/api/np6-788-cd/lmp_node_zone_hub": "dispatch",
    "/api/np6-905-cd/spp_node_zone_hub": "settlement",
    "/api/np4-190-cd/dam_stlmnt_pnt_prices": "day_ahead",
    "/api/np4-197-m/rtm_price_corrections_spp": "corrections",
}
FIELDS = {
    "dispatch": "SCEDTimestamp repeatHourFlag settlementPoint LMP",
    "settlement": "deliveryDate deliveryHour deliveryInterval settlementPoint settlementPointType "
    "settlementPointPrice DSTFlag",
    "day_ahead": "deliveryDate hourEnding settlementPoint settlementPointPrice DSTFlag",
    "corrections": "deliveryDate deliveryHour deliveryInterval settlementPointName settlementPointType "
    "SPPOriginal SPPCorrected priceCorrectionTime DSTFlag",
}
OTHER_REPORTS = {"13221": "adders", "12340": "demand", "13101": "daily_load", "12311": "load_forecast"}
NARROWING = ("deliveryHour", "deliveryInterval", "priceCorrectionTime")
LIST, FILE = "/misapp/servlets/IceDocListJsonWS", "/misdownload/servlets/mirDownload"

Seen = namedtuple("Seen", "path query headers at")
Reply = namedtuple("Reply", "status body headers cut_at", defaults=(b"", {}, None))


def central(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=CENTRAL).timestamp())


def local(moment):
    return datetime.fromtimestamp(moment, CENTRAL)


def price(market, start, kind="LZ"):
    """Different for each market and type, and for each interval of three weeks."""
    return (
        start // 300 % 6000 / 4 + 2000 * list(STEPS).index(market) + {"LZ": 0, "LZEW": 0.1, "HU": 0.2}[kind]
    )


def temperature(moment):
    return moment // 900 % 160 / 4


def zipped(name, content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return buffer.getvalue()


def yearly_workbook(market, rows, months_to_come=()):
    """A sheet for each month, from rows of (interval start, point, type, price)."""
    header = ["Delivery Date", "Hour Ending", "Repeated Hour Flag", "Settlement Point"]
    if market == "settlement":
        header = ["Delivery Date", "Delivery Hour", "Delivery Interval", "Repeated Hour Flag"]
        header += ["Settlement Point Name", "Settlement Point Type"]
    months = defaultdict(lambda: [[*header, "Settlement Point Price"]])
    for start, point, kind, usd_mwh in rows:
        at = local(start)
        if market == "settlement":
            cells = [at.hour + 1, at.minute // 15 + 1, "NY"[at.fold], point, kind]
        else:
            cells = [f"{at.hour + 1:02}:00", "NY"[at.fold], point]
        months[f"{at:%b}"].append([f"{at:%m/%d/%Y}", *cells, usd_mwh])
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(
        buffer, {"in_memory": True, "strings_to_urls": False, "strings_to_formulas": False}
    ) as book:
        for month, lines in [*months.items(), *((m, months.default_factory()) for m in months_to_come)]:
            sheet = book.add_worksheet(month)
            for number, line in enumerate(lines):
                sheet.write_row(number, 0, line)
    return zipped("prices.xlsx", buffer.getvalue())


def _points(market):
    return [point for point in POINTS if market == "settlement" or point[1] != "LZEW"]


@cache
def _usual_workbook(market, start, end):
    starts = range(start, end, STEPS[market])
    rows = ((s, name, kind, price(market, s, kind)) for s in starts for name, kind in _points(market))
    return yearly_workbook(market, rows)


def _as_in_a_file(cell):
    if isinstance(cell, date):
        return f"{cell:%m/%d/%Y %H:%M:%S}" if isinstance(cell, datetime) else f"{cell:%m/%d/%Y}"
    return "NY"[cell] if isinstance(cell, bool) else cell


def _json(value, status=200):
    spell = lambda at: f"{at:%Y-%m-%dT%H:%M:%S}" if isinstance(at, datetime) else str(at)  # noqa: E731
    return Reply(status, json.dumps(value, default=spell).encode())


class Outside:
    def __init__(self):
        self.now = time.time
        self.listed_s = 3 * HOUR
        """How long a single report stays listed."""
        self.page_rows = 1000
        self.api_lag_s = 0
        self.ranges = True
        self.temperature = temperature
        self.corrections = []
        """(published at, interval start, corrected price) of LZ_HOUSTON."""
        self.faults = {}
        """For a part of a path, the replies that come first. A number cuts the real reply short there."""
        self.down = set()
        self.rows_sent = Counter()
        """How often the API has sent each row."""
        self.sunshine = lambda moment: moment // HOUR % 24 * 10.0
        self.adder = lambda start: 0.0
        self.adder_columns = ("RTRDPA", "RTRDPARUS")
        self.load_mw = lambda moment: 50_000.0
        self.delays_s = {"adders": 20, "demand": 60, "daily_load": 6 * HOUR, "load_forecast": 1800}
        """From the start of each report's period to its issue."""
        self.caches_listings, self.listings = False, {}
        """As a cache in front of the website would keep them, by their whole query."""
        self.tokens, self.seen, self._years, self._files = {}, [], {}, {}

    def variables(self, cache):
        """The settings that point here, as ``GRIDLOOP_FEEDS_*`` has them."""
        paths = {"ercot_reports": "", "ercot_api": "/api", "ercot_token": "/token"}
        paths |= {"weather_archive": "/v1/archive", "weather_forecast": "/v1/forecast"}
        return {f"{name}_url": self.url + path for name, path in paths.items()} | {"cache": str(cache)}

    def asked(self, part):
        return [seen for seen in self.seen if part in seen.path]

    def add_year(self, market, year, content, published=None):
        """``content`` is a zip, or the (start, end) of the prices that it is to hold."""
        if isinstance(content, tuple):
            content = _usual_workbook(market, *content)
        report_id, prefix = ("13061", "RTM") if market == "settlement" else ("13060", "DAM")
        self._files[number := str(len(self._files) + 1)] = content
        published = published or central(f"{year + 1}-01-01 08:00")
        document = self._document(number, f"{prefix}LZHBSPP_{year}", published, len(content))
        self._years.setdefault(report_id, []).append(document)

    def _issues(self, report, since, now):
        """(published at, interval starts) of each issue of a report."""
        if report == "corrections":
            issues = [(at, [start]) for at, start, _ in self.corrections]
        elif report == "day_ahead":
            days = [local(since).date() + timedelta(n) for n in range((now - since) // DAY + 3)]
            hours = [range(central(str(day)), central(str(day + timedelta(1))), HOUR) for day in days]
            issues = [(central(f"{d - timedelta(1)} 13:30"), h) for d, h in zip(days, hours, strict=True)]
        else:
            step, delay = (300, 20) if report == "dispatch" else (900, 1020)
            issues = [(start + delay, [start]) for start in range(since - since % step, now, step)]
        return [issue for issue in issues if issue[0] <= now]

    def _rows(self, report, published, starts):
        for start in starts:
            at = local(start)
            again, quarter = bool(at.fold), [at.date(), at.hour + 1, at.minute // 15 + 1]
            if report == "corrections":
                fixed = next(p for when, s, p in self.corrections if (when, s) == (published, start))
                yield [
                    *quarter,
                    "LZ_HOUSTON",
                    "LZ",
                    price("settlement", start),
                    fixed,
                    local(published),
                    again,
                ]
                continue
            for name, kind in _points(report):
                usd_mwh = price(report, start, kind)
                yield {
                    "dispatch": [local(start + 17), again, name, usd_mwh],
                    "settlement": [*quarter, name, kind, usd_mwh, again],
                    "day_ahead": [at.date(), f"{at.hour + 1:02}:00", name, usd_mwh, again],
                }[report]

    @staticmethod
    def _document(number, name, published, size=900):
        facts = {"DocID": number, "FriendlyName": name, "ConstructedName": f"cdr.0.{name}.zip"}
        return {"Document": facts | {"PublishDate": local(published).isoformat(), "ContentSize": str(size)}}

    def _list(self, report_id, now):
        documents = list(self._years.get(report_id, []))
        if report := REPORT_IDS.get(report_id):
            for published, starts in self._issues(report, now - self.listed_s, now):
                number = f"{report_id}{published}{starts[0] // 300 % 1000:03}"
                self._files[number] = (report, published, starts)
                name = "pricecorrection_RTM_SPP" if report == "corrections" else report
                documents.append(self._document(number, f"{name}_{published}_csv", published))
                documents.append(self._document(f"{number}0", f"{name}_{published}_xml", published))
            if report == "corrections":
                documents.append(self._document("999", "pricecorrection_RTM_SPLMP_csv", now))
        if report := OTHER_REPORTS.get(report_id):
            for start in self._periods(report, now):
                published = start + self.delays_s[report]
                self._files[number := f"{report_id}{start}"] = partial(self._other_file, report, start)
                documents.append(self._document(number, f"{report}_csv", published))
        return _json({"ListDocsByRptTypeRes": {"DocumentList": documents[::-1]}})

    def _periods(self, report, now):
        if report == "daily_load":
            starts = [central(str(local(now).date() - timedelta(n))) for n in range(30, -1, -1)]
        else:
            step, listed_s = (300, self.listed_s) if report == "adders" else (HOUR, 2 * DAY)
            starts = range(now - now % step - listed_s, now, step)
        return [start for start in starts if start + self.delays_s[report] <= now]

    def _other_file(self, report, start):
        def hours(first, count):
            moments = range(first, first + count * HOUR, HOUR)
            return [(local(m).date(), f"{local(m).hour + 1:02}:00", self.load_mw(m + 1800)) for m in moments]

        if report == "adders":
            at = local(start + 17)
            header = ["SCEDTimestamp", "RepeatedHourFlag", "SystemLambda", *self.adder_columns]
            rows = [[at, bool(at.fold), 25.0, self.adder(start), 7.0]]
        elif report == "demand":
            header = ["DeliveryDate", "TimeEnding", "Demand", "DSTFlag"]
            ends = range(start - 2700, start + 1, 900)
            rows = [
                [local(end).date(), f"{local(end):%H:%M}", self.load_mw(end - 450), False] for end in ends
            ]
        elif report == "daily_load":
            header = ["OperDay", "HourEnding", "COAST", "TOTAL", "DSTFlag"]
            rows = [[day, hour, mw / 4, mw, False] for day, hour, mw in hours(start - DAY, 24)]
        else:
            header = ["DeliveryDate", "HourEnding", "North", "SystemTotal", "DSTFlag"]
            midnight = central(str(local(start).date()))
            rows = [[day, hour, mw / 3, mw, False] for day, hour, mw in hours(midnight, 72)]
        text = io.StringIO()
        csv.writer(text).writerows([header, *(map(_as_in_a_file, row) for row in rows)])
        return zipped("report.csv", text.getvalue())

    def _file(self, number, wanted):
        content = self._files.get(number)
        if callable(content):
            content = content()
        if isinstance(content, tuple):
            text = io.StringIO()
            header = [name[0].upper() + name[1:] for name in FIELDS[content[0]].split()]
            csv.writer(text).writerows([header, *(map(_as_in_a_file, row) for row in self._rows(*content))])
            content = zipped("report.csv", text.getvalue())
        if content is None:
            return Reply(404)
        if not (wanted and self.ranges):
            return Reply(200, content)
        first = int(wanted.removeprefix("bytes=").rstrip("-"))
        span = {"Content-Range": f"bytes {first}-{len(content) - 1}/{len(content)}"}
        return Reply(206, content[first:], span) if first < len(content) else Reply(416)

    def _token(self, form, now):
        expected = {"grant_type": "password", "response_type": "id_token", "client_id": CLIENT_ID}
        expected |= {"username": ACCOUNT["ercot_username"], "password": ACCOUNT["ercot_password"]}
        if form != expected | {"scope": f"openid {CLIENT_ID} offline_access"}:
            return _json({"error": "access_denied", "error_description": "The password is invalid."}, 400)
        self.tokens[token := f"token{len(self.asked('/token'))}"] = now + HOUR
        return _json({"id_token": token, "token_type": "Bearer", "expires_in": "3600"})

    def _api(self, report, query, headers, now):
        token = headers.get("Authorization", "").removeprefix("Bearer ")
        if self.tokens.get(token, 0) <= now or headers.get("Ocp-Apim-Subscription-Key") != "k3y0123":
            return _json({"statusCode": 401, "message": "Unauthorized."}, 401)
        fields = FIELDS[report].split()
        point = next(name for name in fields if name.startswith("settlementPoint"))
        narrowing = {f"{name}From": fields.index(name) for name in fields if name in NARROWING}
        if set(query) - set(narrowing) != {f"{fields[0]}From", f"{fields[0]}To", point, "page", "size"}:
            return _json({"code": 400, "message": "One or more of the query parameters are invalid."}, 400)
        first, last = query[f"{fields[0]}From"], query[f"{fields[0]}To"]
        issues = self._issues(report, central(first) - HOUR, now - self.api_lag_s)
        rows = json.loads(_json([row for issue in issues for row in self._rows(report, *issue)]).body)
        rows = [row for row in rows[::-1] if first <= row[0] <= last and query[point] in row]
        for name in narrowing.keys() & query.keys():
            least = int(query[name]) if query[name].isdigit() else query[name]
            rows = [row for row in rows if row[narrowing[name]] >= least]
        size, page = min(int(query["size"]), self.page_rows), int(query["page"])
        meta = {"totalRecords": len(rows), "totalPages": -(-len(rows) // size), "currentPage": page}
        data = rows[(page - 1) * size : page * size]
        self.rows_sent.update((report, *row) for row in data)
        return _json({"_meta": meta, "fields": [{"name": name} for name in fields], "data": data})

    def _weather(self, path, query, now):
        today = now - now % DAY
        if path == "/v1/archive":
            first, last = (
                int(datetime.fromisoformat(query[name]).replace(tzinfo=UTC).timestamp())
                for name in ("start_date", "end_date")
            )
            if last > today:
                return _json({"error": True, "reason": "Parameter 'end_date' is out of allowed range"}, 400)
            times, known_until = range(first, last + DAY, HOUR), today - 5 * DAY
        else:
            ends = today - int(query["past_days"]) * DAY, today + int(query["forecast_days"]) * DAY
            times, known_until = range(*ends, HOUR), ends[1]
        assert (query["timeformat"], query["timezone"]) == ("unixtime", "GMT")
        values = {"temperature_2m": self.temperature, "relative_humidity_2m": lambda _: 50}
        values["shortwave_radiation"] = self.sunshine
        hourly = {
            n: [values[n](t) if t < known_until else None for t in times] for n in query["hourly"].split(",")
        }
        reply = {"utc_offset_seconds": 0, "hourly": {"time": list(times), **hourly}}
        if "current" in query:
            at = now - now % 900
            reply["current"] = {"time": at, "interval": 900} | {
                n: values[n](at) for n in query["current"].split(",")
            }
        return _json(reply)

    def answer(self, path, query, headers):
        now = int(self.now())
        self.seen.append(Seen(path, query, headers, self.now()))
        if any(part in path for part in self.down):
            return Reply(503, b"<html><h1>Service Unavailable</h1></html>")
        fault = next((queue.pop(0) for part, queue in self.faults.items() if part in path and queue), None)
        if isinstance(fault, Reply):
            return fault
        if path == LIST:
            asked = tuple(query.items())
            if not self.caches_listings or asked not in self.listings:
                self.listings[asked] = self._list(query["reportTypeId"], now)
            reply = self.listings[asked]
        elif path == FILE:
            reply = self._file(query["doclookupId"], headers.get("Range"))
        elif path == "/token":
            reply = self._token(query, now)
        elif path in API_PATHS:
            reply = self._api(API_PATHS[path], query, headers, now)
        else:
            reply = self._weather(path, query, now) if path.startswith("/v1/") else Reply(404)
        return reply._replace(cut_at=fault)


class _Server(ThreadingHTTPServer):
    server_bind = TCPServer.server_bind


@contextmanager
def serving():
    outside = Outside()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self._reply(urlsplit(self.path).query)

        def do_POST(self):
            self._reply(self.rfile.read(int(self.headers["Content-Length"])).decode())

        def _reply(self, query):
            reply = outside.answer(urlsplit(self.path).path, dict(parse_qsl(query)), self.headers)
            self.send_response(reply.status)
            for name, value in {"Content-Length": len(reply.body), **reply.headers}.items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(reply.body[: reply.cut_at])

        def log_message(self, *_):
            pass

    with _Server(("127.0.0.1", 0), Handler) as server:
        outside.url = f"http://127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield outside
        finally:
            server.shutdown()


@contextmanager
def standing_in(monkeypatch, cache):
    """Serve, and point the settings of this process here, with no pauses."""
    with serving() as outside:
        pauses = {"spacing_s": "0", "api_spacing_s": "0", "retry_pause_s": "0"}
        for name, value in (outside.variables(cache) | pauses).items():
            monkeypatch.setenv(f"GRIDLOOP_FEEDS_{name.upper()}", value)
        for name in (*ACCOUNT, "weather_key"):
            monkeypatch.delenv(f"GRIDLOOP_FEEDS_{name.upper()}", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield outside
