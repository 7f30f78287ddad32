"""Seeded damage to text files. Set ATP_FUZZ_ROUNDS for a longer search."""

import os
import re

ROUNDS = int(os.environ.get("ATP_FUZZ_ROUNDS", "120"))
PIECES = [*"\n\r\t,;\"' .-:#%|\0\x1b\ufeff²٣é", "", "0", "1e308", "-1e308", "1e-320", "nan", "inf"]
PIECES += ["9" * 400, "1e12", "99:99", "onset", "time", "end", "sample", "sep=", "\n\n", "a" * 3000]


def damaged(text, rng):
    parts = re.split(r"([,;\t\n])", text)
    for _ in range(rng.choice([1, 2, 4, 12])):
        at, span = rng.randrange(len(parts) + 1), rng.choice([0, 1, 1, 1, 9, 999])
        kept = parts[at : at + span]
        parts[at : at + span] = rng.choice([[rng.choice(PIECES)]] * 3 + [kept * 2, kept[::-1]])
    content = bytearray("".join(parts).encode(rng.choice(["utf-8"] * 8 + ["utf-16"])))
    if content and rng.random() < 0.1:
        content[rng.randrange(len(content))] = rng.randrange(256)
    return bytes(content)
