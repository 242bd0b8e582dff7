"""The layouts of order files: what their columns are called and what their keywords mean."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from feeds.errors import InputError
from feeds.events import ADD, BUY, CHANGE, DELETE, EXECUTE, FOK, IOC, LOCAL, SELL
from feeds.readers.cells import keyword
from feeds.readers.rows import Drop
from feeds.store.blocks import HIBERNATED


class ForeignFileError(InputError):
    """The file is no order file at all. Within a folder it is passed over."""


@dataclass(frozen=True)
class Layout:
    """Maps our name for a column to the file's names for it, separated by blanks."""

    name: str
    required: dict[str, str]
    optional: dict[str, str]


EPEX = Layout(  # 2020's names differ from later ones in blanks and case, but for the block column
    "EPEX",
    required={
        "order": "OrderId",
        "side": "Side",
        "start": "DeliveryStart",
        "action": "ActionCode",
        "time": "TransactionTime",
        "price": "Price",
        "quantity": "Quantity",
    },
    optional={
        "initial": "InitialId",
        "product": "Product",
        "end": "DeliveryEnd",
        "area": "DeliveryArea",
        "restriction": "ExecutionRestriction",
        "block": "UserDefinedBlock IsUserDefinedBlock",
        "revision": "RevisionNo",
        "expiry": "ValidityTime",
        "currency": "Currency",
        "unit": "QuantityUnit",
    },
)
NORD_POOL = Layout(
    "Nord Pool",
    required={
        "order": "orderId",
        "side": "side",
        "start": "deliveryStart",
        "action": "action",
        "time": "updatedTime",
        "price": "price",
        "quantity": "volume",
    },
    optional={
        "initial": "originalOrderId",
        "contract": "contractName",
        "end": "deliveryEnd",
        "area": "deliveryArea",
        "type": "orderType",
        "restriction": "executionRestriction",
        "in_force": "timeInForce",
        "revision": "revisionNo revisionNumber",
        "expiry": "expirationTime",
        "currency": "currency",
    },
)
BITEPY = Layout(
    "BitePy",
    required={
        "initial": "initial",
        "side": "side",
        "start": "start",
        "time": "transaction",
        "expiry": "validity",
        "price": "price",
        "quantity": "quantity",
    },
    optional={},
)

SIDES = {"buy": BUY, "b": BUY, "bid": BUY, "sell": SELL, "s": SELL, "ask": SELL}
BLOCKS = dict.fromkeys(("", "n", "no", "0", "00", "false"), Drop.KEPT) | dict.fromkeys(
    ("y", "yes", "1", "10", "true"),  # `keyword` makes 10 of 1.0
    Drop.BLOCK,
)
UNITS = dict.fromkeys(("", "maw", "mw"), 0)

# For each action in a file: ours, flags, a reason to drop, and whether any quantity remains.
ACTIONS = {
    word: meaning
    for words, meaning in {
        "a useradded systemadded": (ADD, 0, Drop.KEPT, True),
        "i icebergsliceadded": (ADD, 0, Drop.ICEBERG, True),
        "c usermodified systemmodified": (CHANGE, 0, Drop.KEPT, True),
        "d x userdeleted systemdeleted systemexpired": (DELETE, 0, Drop.KEPT, False),
        "h userhibernated systemhibernated": (DELETE, HIBERNATED, Drop.KEPT, False),
        "p partialexecution": (EXECUTE, 0, Drop.KEPT, True),
        "m fullexecution": (EXECUTE, 0, Drop.KEPT, False),
    }.items()
    for word in words.split()
}

# Flags and reason to drop, for each restriction, order type and time in force.
CONDITIONS = {
    word: meaning
    for words, meaning in {
        "non none limit regular gfs gtd": (0, Drop.KEPT),
        "ioc immediateorcancel": (IOC, Drop.KEPT),
        "fok fillorkill": (FOK, Drop.KEPT),
        "aon allornone": (0, Drop.ALL_OR_NONE),
        "iceberg": (0, Drop.ICEBERG),
        "block userdefinedblock": (0, Drop.BLOCK),
    }.items()
    for word in words.split()
} | {"": (0, Drop.KEPT)}

_PRODUCT = re.compile(r"(xbid|intraday)?(|half|quarter)hourpower")
_MINUTES = {"": 60, "half": 30, "quarter": 15, "ph": 60, "hh": 30, "qh": 15}


def product(text: str) -> tuple[int, int]:
    """Return the minutes and flags of an EPEX product: 0 minutes if blank, -1 if not ours."""
    match = _PRODUCT.fullmatch(keyword(text))
    if match is None:
        return -1 if keyword(text) else 0, 0
    return _MINUTES[match[2]], LOCAL if match[1] == "intraday" else 0


def contract_minutes(text: str) -> int:
    """Return the length that a Nord Pool contract's name states, or 0."""
    return _MINUTES.get(keyword(text)[:2] or "?", 0)


def find_columns(header: Sequence[str], where: str) -> tuple[Layout, dict[str, int]] | None:
    """Return the layout that a header has and each column's position, or None if it is none."""
    names = [keyword(re.sub(r"\(.*\)|\[.*\]", "", name[:200])) for name in header]

    def positions(spellings: str) -> list[int]:
        return [i for i, name in enumerate(names) if name in spellings.lower().split()]

    def missing(layout: Layout) -> list[str]:
        return [name for name in layout.required.values() if not positions(name)]

    layout = min((EPEX, NORD_POOL, BITEPY), key=lambda each: len(missing(each)))
    if len(missing(layout)) > 1:
        return None
    if missing(layout):
        raise InputError(f"{where}: the {layout.name} header lacks the column {missing(layout)[0]}")
    columns = {}
    for ours, spellings in (layout.required | layout.optional).items():
        found = positions(spellings)
        if len(found) > 1:
            raise InputError(f"{where}: the header has the column {header[found[0]]!r} twice")
        if found:
            columns[ours] = found[0]
    return layout, columns
