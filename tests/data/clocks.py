"""Time stamps as amplifiers and loggers write them, with known gaps."""

import numpy as np

STYLES = ("exact", "arrival", "burst", "backdated", "slipping")


def stamps_of(rng, rate, seconds, style, packet, jitter, drift, gaps=(), stalls=()):
    """The stamps of the samples that arrive, those samples' numbers, and where the gaps are.

    `gaps` and `stalls` are (start, length) in seconds, and `jitter` is in seconds.
    """
    step = (1 + drift) / rate
    numbers = np.arange(round(seconds * rate) // packet * packet).reshape(-1, packet)
    sent = numbers[:, -1] * step
    lost = np.zeros(len(sent), dtype=bool)
    for start, length in gaps:
        lost |= (sent >= start) & (sent < start + length)
    late = rng.choice([rng.uniform(0, 1, len(sent)), rng.exponential(1 / 3, len(sent))]) * jitter
    arrival = sent + late
    if style == "slipping":  # fetched on a faster beat, which skips at least every 3 s
        beat = packet * step * (1 - max(rng.uniform(0.02, 0.07), packet * step / 3))
        arrival = np.ceil(sent / beat) * beat + late / 10
    for start, length in stalls:
        arrival[(sent >= start) & (sent < start + length)] = start + length + jitter
    arrival = np.maximum.accumulate(arrival)[:, None]
    within = np.arange(packet) - (packet - 1)
    stamps = {
        "exact": numbers * step,
        "arrival": arrival + 0 * within,
        "burst": arrival + 2e-5 * within,
    }.get(style, arrival + within / rate)
    kept = numbers[~lost].ravel()
    return 1000 + stamps[~lost].ravel(), kept, (np.flatnonzero(np.diff(kept) > 1) + 1).tolist()


def random_case(seed, shortest_gap=0.3):
    """The nominal rate, the true one, and what `stamps_of` gives."""
    rng = np.random.default_rng(seed)
    rate, seconds = rng.choice([125, 128, 250, 256, 500]), rng.uniform(25, 60)
    style, packet = rng.choice(STYLES), rng.choice([1, 2, 4, 8, 12, 16, 32])
    jitter, drift = rng.choice([0, 0.001, 0.005, 0.02, 0.05]), rng.uniform(-1, 1) ** 3 * 0.005
    starts = rng.permutation(np.arange(3, seconds - 6, 5))
    n_gaps = rng.integers(4)
    shortest = max(shortest_gap, 2.5 * packet / rate)
    gaps = [(at, rng.uniform(shortest, 2)) for at in starts[:n_gaps]]
    stalls = [(at, rng.uniform(0.1, 1.5)) for at in starts[n_gaps : n_gaps + rng.integers(2)]]
    case = stamps_of(rng, rate, seconds, style, packet, jitter, drift, gaps, stalls)
    return int(rate), rate / (1 + drift), *case
