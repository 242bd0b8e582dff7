"""Small order files, written by hand. Times are seconds after 09:00 on 8 March 2022, UTC."""

import zipfile

import numpy as np

from feeds.calendar import DAY_MS, HOUR_MS, MINUTE_MS, format_time
from feeds.events import EVENT, no_events
from feeds.sources import open_data

NINE_MS = 1_646_730_000_000
EPEX_HEADER = (
    "OrderId,InitialId,ParentId,Side,Product,DeliveryStart,DeliveryEnd,CreationTime,DeliveryArea,"
    "ExecutionRestriction,UserDefinedBlock,LinkedBasketId,RevisionNo,ActionCode,TransactionTime,"
    "ValidityTime,Price,Currency,Quantity,QuantityUnit,Volume,VolumeUnit"
)
BITEPY_HEADER = ",initial,side,start,transaction,validity,price,quantity"


def stamp(seconds, day=0):
    if seconds is None:
        return ""
    return format_time(NINE_MS + day * DAY_MS + round(seconds * 1000), millis=True)


def epex(order, action, at, quantity=5.0, *, until=None, day=0, minutes=60, **columns):
    """Return a row about delivery from 11:00."""
    start_ms = NINE_MS + day * DAY_MS + 2 * HOUR_MS
    row = dict.fromkeys(EPEX_HEADER.split(","), "") | {
        "OrderId": order,
        "InitialId": order,
        "Side": "SELL",
        "Product": "XBID_Hour_Power",
        "DeliveryStart": format_time(start_ms),
        "DeliveryEnd": format_time(start_ms + minutes * MINUTE_MS),
        "DeliveryArea": "DE1",
        "ExecutionRestriction": "NON",
        "UserDefinedBlock": "N",
        "RevisionNo": 1,
        "ActionCode": action,
        "TransactionTime": stamp(at, day),
        "ValidityTime": stamp(until, day),
        "Price": 101.5,
        "Currency": "EUR",
        "Quantity": quantity,
        "QuantityUnit": "MAW",
    }
    return ",".join(map(str, (row | columns).values()))


def bitepy(initial, at, until=None, quantity=5.0):
    return f"0,{initial},BUY,2022-03-08T11:00:00Z,{stamp(at)},{stamp(until)},-4.5,{quantity}"


def text_of(rows, header=EPEX_HEADER):
    return "\n".join([header, *rows, ""])


def write(path, rows, header=EPEX_HEADER):
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("any name", text_of(rows, header))
    else:
        path.write_text(text_of(rows, header))
    return path


def all_events(store):
    return np.concatenate([no_events(), *store.batches()], dtype=EVENT)


def read(*paths):
    with open_data(paths) as store:
        return all_events(store)


def story(events, id_field="order_id"):
    """Return (seconds, id, action, lots) for each event."""
    seconds = ((events["time_ms"] - NINE_MS) / 1000).tolist()
    columns = (events[name].tolist() for name in (id_field, "action", "lots"))
    return list(zip(seconds, *columns, strict=True))
