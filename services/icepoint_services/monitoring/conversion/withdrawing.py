"""Carrying out a withdrawal: the readings leave, and so does all that was made of them."""

import polars as pl

from icepoint.signals import SIGNAL_KINDS
from icepoint.times import DAY_MS, HOUR_MS, format_time
from icepoint_services.config.clock import now_ms
from icepoint_services.monitoring.conversion.rebuilding import Rebuilding
from icepoint_services.monitoring.conversion.watching import Watch
from icepoint_services.plant.site import Site
from icepoint_services.storage import holding, outbox, unfinished, withdrawals
from icepoint_services.storage.alerts import book
from icepoint_services.storage.alerts.queries import Choice
from icepoint_services.storage.changes import log_change
from icepoint_services.storage.database import NEVER_MS
from icepoint_services.storage.latest import read_latest, rebuild_latest
from icepoint_services.storage.rollups import count_readings, drop_hours
from icepoint_services.storage.unfinished import Stretch
from icepoint_services.storage.withdrawals import Withdrawal

# The readings that remain are checked again this far to either side, for the checks to settle.
_LEAD_MS = DAY_MS


def withdraw(site: Site, watch: Watch, withdrawal: Withdrawal) -> None:
    """The history must be settled before, and again after. It may be begun again at any point."""
    db, history = site.db, site.history
    channels = {each.channel: each.tag for each in site.plant.sensors if each.channel}
    withdrawals.take_out(history, withdrawal, channels)
    by_sensor = withdrawal.sensor if not withdrawal.only_repeats else None
    if withdrawal.sensor:
        with db.transaction():
            # Hours whose raw readings have expired go too, if they lie wholly within it.
            hours = count_readings(db, [withdrawal.sensor], withdrawal.from_ms, withdrawal.to_ms)
            hours = hours.filter(
                pl.col("hour_ms").is_between(withdrawal.from_ms, withdrawal.to_ms - HOUR_MS)
            )
            unfinished.widen(
                db, "withdrawing", [(tag, ms, ms + HOUR_MS - 1) for ms, tag, _ in hours.rows()]
            )
            drop_hours(db, hours if by_sensor else hours.clear())
    stretches = unfinished.read(db, "withdrawing")
    tags = [tag for tag, _, _ in stretches]
    newest_ms = dict(read_latest(history).select("sensor", "time_ms").iter_rows())
    ended = [tag for tag, _, last_ms in stretches if last_ms >= newest_ms.get(tag, 0)]
    holding.forget(db, ended)
    Rebuilding(site).run(stretches)
    text = f"Withdrawn with its readings: {withdrawal.reason}"
    with db.transaction():
        for tag, first_ms, last_ms in stretches:
            again = _withdraw_alerts(
                site, (tag, first_ms, NEVER_MS if tag in ended else last_ms), text
            )
            unfinished.widen(db, "importing", [again])
            span = f"from {format_time(first_ms)} to {format_time(last_ms)}"
            field = f"readings {span} withdrawn by {withdrawal.who or 'Icepoint'}"
            log_change(db, tag, field, None, withdrawal.reason)
        rebuild_latest(history, ended)
        watch.forget(ended)
        watch.save(now_ms())
        db.mark_stale([(tag, 0) for tag in tags], imported=True)
        outbox.redo(db, tags, withdrawal.from_ms, withdrawal.to_ms, spares_lost=False)
        unfinished.finish(db, "withdrawing")
        withdrawals.finish(db, withdrawal)


def _withdraw_alerts(site: Site, stretch: Stretch, text: str) -> Stretch:
    """Those that began or ended in it. Returns the stretch to check again."""
    tag, first_ms, last_ms = stretch
    alerts = [
        each
        for each in Choice("all", [tag], open_during=(first_ms, last_ms + 1)).read(site.db)
        if each.kind in SIGNAL_KINDS
        and (each.raised_ms >= first_ms or (each.cleared_ms or NEVER_MS + 1) <= last_ms)
    ]
    book.withdraw(site.db, [each.id for each in alerts], text)
    from_ms = min([first_ms, *(each.raised_ms for each in alerts)]) - _LEAD_MS
    return (
        tag,
        from_ms,
        max([last_ms, *(each.cleared_ms or NEVER_MS for each in alerts)]) + _LEAD_MS,
    )
