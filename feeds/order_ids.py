"""Order ids that are text, such as Nord Pool's X21, as 64-bit numbers and back.

A plain number stands for itself. Up to two letters and up to 15 digits pack into a negative
number, which `order_label` unpacks. Any other text becomes a negative checksum.
"""

import hashlib
from string import ascii_letters

DIGIT_BITS = 51
PREFIXES = [*ascii_letters, *(a + b for a in ascii_letters for b in ascii_letters), ""]
_FIRST_CHECKSUM = 3 << 61  # above every packed id


def checksum_id(text: str) -> int:
    digest = hashlib.blake2b(text.encode(), digest_size=8).digest()
    return -(_FIRST_CHECKSUM | int.from_bytes(digest, "little") >> 3)


def order_label(order_id: int) -> str:
    """Return an order's id as its source file spells it."""
    if order_id >= 0:
        return str(order_id)
    prefix, digits = divmod(-int(order_id), 1 << DIGIT_BITS)
    if prefix >= len(PREFIXES):
        return f"#{-int(order_id):016x}"
    return PREFIXES[prefix] + str(digits)[1:]  # a leading 1 guards the id's leading zeros
