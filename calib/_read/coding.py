"""Give equal values of an Arrow array equal codes, quickly even where nearly all of them differ."""

import numpy as np
import pyarrow as pa

from calib._read.grid import first_rows

_SAMPLE = 2000
_WORD = 8  # bytes
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def encode(values: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """The distinct values in the order of their first row, and each row's index among them."""
    is_long_text = pa.types.is_string(values.type) and len(values) > 10 * _SAMPLE
    if not is_long_text or len(values[:_SAMPLE].unique()) < 0.99 * _SAMPLE:
        return _by_hash_table(values)
    # Identifiers and weights. A hash table of a million texts is slow, so it gets only those that may repeat.
    suspects = _rows_that_may_repeat(values)
    distinct, codes = _by_hash_table(values.take(suspects))
    earliest = suspects[first_rows(codes, len(distinct))][codes]
    is_first = np.ones(len(values), bool)
    is_first[suspects] = earliest == suspects
    codes = np.cumsum(is_first) - 1
    codes[suspects] = codes[earliest]
    return values if is_first.all() else values.filter(is_first), codes


def _by_hash_table(values: pa.Array) -> tuple[pa.Array, np.ndarray]:
    coded = values.dictionary_encode(null_encoding="encode")
    return coded.dictionary, coded.indices.to_numpy()


def text_layout(texts: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The bytes of all the texts, and where each begins, followed by where the last ends."""
    _, offsets, letters = texts.buffers()
    return np.frombuffer(letters or b"", np.int8), np.frombuffer(offsets, np.int32)[texts.offset :][
        : len(texts) + 1
    ]


def _rows_that_may_repeat(texts: pa.Array) -> np.ndarray:
    """Those that share a hash of their first and last eight bytes with another row."""
    letters, offsets = text_layout(texts)
    padded = np.concatenate([letters, np.zeros(_WORD, np.int8)])
    words = np.ndarray(len(letters) + 1, "<u8", padded, strides=1)  # One begins at every byte.
    starts, ends = offsets[:-1], offsets[1:]
    own_bytes = np.array([256**length - 1 for length in range(_WORD + 1)], np.uint64).take(
        ends - starts, mode="clip"
    )
    keys = (words[starts] & own_bytes) * _MIXER
    keys ^= keys >> np.uint64(32)
    keys += words[np.maximum(ends - _WORD, starts)] & own_bytes
    keys *= _MIXER
    # With the row in its low bits, a plain sort does the work of the much slower argsort.
    row_bits = np.uint64(2 ** len(texts).bit_length() - 1)
    keys &= ~row_bits
    keys |= np.arange(len(texts), dtype=np.uint64)
    keys.sort()
    pairs = np.flatnonzero((keys[1:] ^ keys[:-1]) <= row_bits)
    may_repeat = np.zeros(len(texts), bool)
    may_repeat[keys[pairs] & row_bits] = may_repeat[keys[pairs + 1] & row_bits] = True
    return np.flatnonzero(may_repeat)
