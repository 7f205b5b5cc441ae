"""Data rate against SNR, by Monte Carlo over the paper's Rician channel or the configured one."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import stdtrit

from beamctl.controller.design.codebook import Codebook, sets_polarization_ratio
from beamctl.controller.design.device import Device
from beamctl.controller.design.quality import slant_weights
from beamctl.controller.design.regions import sector_spans
from beamctl.controller.design.sector import Sector
from beamctl.controller.evaluation.channels import Channels
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.channel import complex_normal, draw_rays, rays_of
from beamctl.sim_hw.elements import Elements
from beamctl.sim_hw.options import ChannelOptions
from beamctl.sim_hw.paths.path_list import PathList

SNRS_DB = (-20, -15, -10, -5, 0, 5, 10, 15, 20)

_BATCH = 250
_NORMAL_97_5 = 1.96


@dataclass(frozen=True, eq=False)
class Rate:
    """For each of SNRS_DB: the mean, half its 95% confidence interval, and the 5th percentile."""

    mean_bps_hz: np.ndarray
    ci95_bps_hz: np.ndarray
    p5_bps_hz: np.ndarray

    @classmethod
    def of_gains(cls, gains: np.ndarray, links: int | None = None) -> Self:
        """From |hᴴc|² in each trial, shape (trials, SNRs)."""
        return cls.of_rates(np.log2(1 + 10 ** (np.array(SNRS_DB) / 10) * gains), links)

    @classmethod
    def of_rates(cls, rates: np.ndarray, links: int | None = None) -> Self:
        """From each trial's rates, shape (trials, SNRs).

        Trials that go round several `links` again and again are no more samples than there are links.
        """
        samples = rates.reshape(-1, links, len(SNRS_DB)).mean(axis=0) if links and links > 1 else rates
        # A file may have only a few links, for which the normal law's interval would be too narrow.
        quantile = stdtrit(links - 1, 0.975) if links and links > 1 else _NORMAL_97_5
        spread = quantile * samples.std(axis=0, ddof=int(len(samples) > 1)) / np.sqrt(len(samples))
        return cls(rates.mean(axis=0), spread, np.percentile(rates, 5, axis=0))

    def as_json(self) -> dict[str, list[float]]:
        return {name: values.tolist() for name, values in vars(self).items()}


def describe_channels(name: str, trials: int, links: int | None) -> str:
    """For a title, such as "200 CDL-D channels" or "60 links"."""
    if links:
        return f"{links} link{'s' * (links > 1)}"
    return f"{trials} {'Rician' if name == 'rician' else name.upper()} channels"


def draw_channels(array: ArraySpec, sector: Sector, count: int, rng: np.random.Generator) -> np.ndarray:
    """The gain from each port to peers at any angles within the sector, shape (count, ports)."""
    elements, (azimuths, elevations) = Elements(array), sector_spans(array, sector)
    peers = (
        ChannelOptions(azimuth_deg=rng.uniform(*azimuths), elevation_deg=rng.uniform(*elevations))
        for _ in range(count)
    )
    return np.array([elements.port_gains(draw_rays(peer, rng)) for peer in peers])


def matched_gain(device: Device, parts: np.ndarray) -> np.ndarray:
    """|hᴴc|² in the best polarization that the device can give, from what a slant beam's V and H deliver.

    `parts` has shape (..., polarizations).
    """
    if device.pools_power and sets_polarization_ratio(device):
        return parts.shape[-1] * (np.abs(parts) ** 2).sum(axis=-1)
    return np.abs(parts).sum(axis=-1) ** 2


def _swept_gains(device: Device, beams: np.ndarray, channels: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The gain of the codeword that wins a noisy sweep, shape (channels, SNRs)."""
    split = (-1, device.array.polarizations, device.array.elements)
    parts = np.einsum("cpe,bpe->cbp", channels.reshape(split), beams.reshape(split), optimize=True)
    swept = parts @ np.array([[1, 1], [1, -1]])[: split[1], : split[1]]
    winners = [
        (np.abs(10 ** (snr_db / 20) * swept + noise) ** 2).sum(axis=2).argmax(axis=1) for snr_db in SNRS_DB
    ]
    return np.take_along_axis(matched_gain(device, parts), np.transpose(winners), axis=1)


def _co_phased_gains(words: np.ndarray, channels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """As `_swept_gains` for NR, whose words (codewords, ports) are read once each and played as they are."""
    fields = channels @ words.T
    noise = complex_normal(rng, *fields.shape)
    # |a·field + noise|², expanded so that each SNR costs only real arithmetic.
    signal, cross, floor = np.abs(fields) ** 2, 2 * (fields * noise.conj()).real, np.abs(noise) ** 2
    winners = [((a * signal + cross) * a + floor).argmax(axis=1) for a in 10 ** (np.array(SNRS_DB) / 20)]
    return np.abs(np.take_along_axis(fields, np.transpose(winners), axis=1)) ** 2


def _swept_weights(codebook: Codebook, device: Device) -> np.ndarray:
    if not codebook.co_phased:
        return slant_weights(codebook, device)
    device = device.unlimited()
    return np.array([device.weights(words) for words in codebook.codewords(device)])


def _port_gains(source: Channels, channels: Iterable[PathList]) -> np.ndarray:
    return np.array([source.near.elements.port_gains(rays_of(paths)) for paths in channels])


def _channel_batches(
    array: ArraySpec, sector: Sector, source: Channels | None, trials: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """The gain from each port in each trial, a few trials at a time: shape (trials, ports)."""
    listed = _port_gains(source, source.links) if source and source.links else None
    for done in range(0, trials, _BATCH):
        count = min(_BATCH, trials - done)
        if listed is not None:
            yield listed[(done + np.arange(count)) % len(listed)]
        elif source:
            yield _port_gains(source, source.draw(count, rng))
        else:
            yield draw_channels(array, sector, count, rng)


def simulate_rates(
    device: Device, codebooks: Sequence[Codebook], trials: int, seed: int, source: Channels | None = None
) -> tuple[list[Rate], Rate]:
    """Each codebook's rate on the same channels, and Lemma 2's bound for the first one's regions.

    All but NR share those regions, and the noise. The links of a `source` take turns, so `trials` is a
    multiple of their number. With no `source`, the channel is the paper's.
    """
    array, rng, first = device.array, np.random.default_rng(seed), codebooks[0]
    beams, nr_rng = (
        [_swept_weights(codebook, device) for codebook in codebooks],
        np.random.default_rng([seed, 1]),
    )
    batches = []
    for channels in _channel_batches(array, first.sector, source, trials, rng):
        noise = complex_normal(rng, len(channels), len(first), array.polarizations)
        ideal = first.regions.ideal_gain(array) * (np.abs(channels) ** 2).sum(axis=1)
        gains = [
            _co_phased_gains(weights, channels, nr_rng)
            if codebook.co_phased
            else _swept_gains(device, weights, channels, noise)
            for codebook, weights in zip(codebooks, beams, strict=True)
        ]
        batches.append([*gains, np.outer(ideal, np.ones(len(SNRS_DB)))])
    links = source.link_count if source else None
    *rates, bound = (Rate.of_gains(gains, links) for gains in np.concatenate(batches, axis=1))
    return rates, bound
