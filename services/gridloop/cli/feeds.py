"""``gridloop feeds``: prices and weather from their sources, and meter files onto the topic."""

from pathlib import Path
from typing import Annotated

import typer

from gridloop.contracts.errors import InputError
from gridloop.contracts.timegrid import DEFAULT_TIMEZONE
from gridloop.terminal.live_options import Config, Kafka, TopicPrefix, broker_of, complete
from gridloop.terminal.options import From, Json, Point, Timezone, To, a_folder
from gridloop.terminal.output import print_json, print_table, progress, remark

Latitude = Annotated[
    float | None, typer.Option(metavar="DEGREES", help="Of the weather. Default: a city in the point's zone.")
]
Longitude = Annotated[
    float | None, typer.Option(metavar="DEGREES", help="Of the weather; negative in Texas.")
]


def register(app: typer.Typer) -> None:
    feeds = typer.Typer(
        help="Download ERCOT's prices and the weather, or publish meter readings.\n\n"
        "Example: gridloop feeds download --point LZ_HOUSTON --from 2023-08-01 --to 2023-08-31",
        no_args_is_help=True,
    )
    for command in (download, check, publish):
        feeds.command()(command)
    app.add_typer(feeds, name="feeds")


def download(
    point: Point = None,
    first: From = None,
    last: To = None,
    timezone: Timezone = None,
    latitude: Latitude = None,
    longitude: Longitude = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", callback=a_folder, help="Where the tidy files go. Default: into the cache."
        ),
    ] = None,
    cache: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: ~/.cache/gridloop.")] = None,
    refresh: Annotated[
        bool, typer.Option("--refresh", help="Look for newer issues of cached years.")
    ] = False,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Download real-time prices, day-ahead prices and weather. No account is needed.

    What is in the cache is not asked for again, and a download that broke off goes on from there.

    Example: gridloop feeds download --point LZ_HOUSTON --from 2023-01-01 --to 2023-12-31 --out houston
    """
    if point is None or first is None or last is None:
        raise InputError("say what to download, such as --point LZ_HOUSTON --from 2023-08-01 --to 2023-08-31")
    from gridloop.feeds import download_history
    from gridloop.feeds.history.cache import Cache
    from gridloop.feeds.history.extract import write_history
    from gridloop.feeds.settings import FeedsSettings
    from gridloop.runtime.files import check_folder

    settings = FeedsSettings.load(config, cache)
    for folder in filter(None, (out, settings.cache_folder.expanduser())):
        check_folder(folder)
    with progress() as show:
        history = download_history(
            point,
            first,
            last,
            timezone=timezone or DEFAULT_TIMEZONE,
            progress=show,
            latitude=latitude,
            longitude=longitude,
            refresh=refresh,
            settings=settings,
        )
    point, place = point.strip().upper(), f"{history.latitude:g}_{history.longitude:g}"
    folder = out or Cache(settings.cache_folder).folder / "tidy" / f"{point}_{first}_{last}_{place}"
    files = write_history(history, folder)
    if as_json:
        print_json({"point": point, "latitude": history.latitude, "longitude": history.longitude, **files})
    else:
        rows = [(f.file, f"{f.rows:,}", f.first_utc, f.last_utc) for f in files.values() if f]
        print_table(("file", "rows", "first", "last"), rows)
    where = f"latitude {history.latitude:g}, longitude {history.longitude:g}"
    remark(f"The weather is that of {where}. {history.weather.credit}.")


def check(
    point: Point = None,
    latitude: Latitude = None,
    longitude: Longitude = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Poll each live feed once, with the service's settings and no broker, and show the age of its data.

    Exits with 1 if a feed has a problem or is out of date.

    Example: gridloop feeds check --point LZ_HOUSTON
    """
    if point is None:
        raise InputError("say which settlement point to check, such as --point LZ_HOUSTON")
    from msgspec.structs import replace

    from gridloop.contracts.peaks import LivePeakSettings
    from gridloop.feeds.live import all_feeds
    from gridloop.feeds.live.feed import Subjects
    from gridloop.feeds.places import place_for
    from gridloop.feeds.remote.web import Clock
    from gridloop.feeds.settings import FeedsSettings
    from gridloop.runtime.live.settings import Sources

    point = point.strip().upper()
    subjects = Subjects((point,), (place_for(point, latitude, longitude),))
    peaks = Sources(file=config).load(LivePeakSettings, "peaks")
    feeds = all_feeds(replace(FeedsSettings.load(config), backfill_hours=0), Clock(), with_load=peaks.enabled)
    for feed in feeds:
        feed.poll(subjects)
    ages = [age for feed in feeds for age in feed.ages(subjects)]
    problems = {feed.name: feed.problem for feed in feeds if feed.problem}
    if as_json:
        print_json({"feeds": ages, "problems": problems})
    else:
        rows = [
            (
                a.feed,
                a.subject,
                "no data" if a.age_s is None else f"{a.age_s / 60:,.0f}",
                "no" if a.stale else "yes",
            )
            for a in ages
        ]
        print_table(("feed", "of", "age, minutes", "fresh"), rows)
    if problems or any(age.stale for age in ages):
        raise typer.Exit(1)


def publish(
    files: Annotated[list[Path], typer.Argument(metavar="METERS...", help="Meter files, in any known form.")],
    feeder: Annotated[str | None, typer.Option(metavar="ID", help="Only the homes of this feeder.")] = None,
    first: From = None,
    last: To = None,
    timezone: Timezone = None,
    kafka: Kafka = None,
    topic_prefix: TopicPrefix = None,
    config: Config = None,
    as_json: Json = False,
) -> None:
    """Put meter readings onto the topic, each on the feeder of the home that has the meter's id.

    Publishing a file again is harmless, and a changed reading counts as a correction.

    Example: gridloop feeds publish IntervalData.csv --kafka 127.0.0.1:9092
    """
    broker = broker_of(kafka, topic_prefix, config)
    from gridloop.feeds import ReadOptions
    from gridloop.feeds.kafka.meters import publish_meters
    from gridloop.feeds.series import readers, tidy

    found = readers.read_series(files, ReadOptions(timezone=timezone), "meters")
    found = tidy.within(found, first, last, timezone or DEFAULT_TIMEZONE)
    with progress() as show:
        done = complete(publish_meters(found, readers.files_named(files), broker, feeder, show))
    if as_json:
        print_json(done)
    else:
        print(
            f"Published {done.readings:,} readings; meters: {done.meters:,}, feeders: {len(done.feeders):,}"
        )
