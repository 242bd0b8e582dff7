"""Damaged versions of small text files, for property tests of their readers."""

from hypothesis import strategies as st

_PIECES = [*',;\t|"\n\r .:-+/#0129TZé€\x00', "24:00", "9999", "1e999", " - ", "(UTC)", "PM", ""]


@st.composite
def mangled(draw, samples):
    """Draw a sample with a few stretches replaced, in some encoding."""
    text = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(0, 4))):
        start = draw(st.integers(0, len(text)))
        end = start + draw(st.sampled_from([0, 1, 1, 2, 5, 20, 1000]))
        text = text[:start] + draw(st.sampled_from(_PIECES) | st.text(max_size=3)) + text[end:]
    return text.encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1252"])), errors="replace")
