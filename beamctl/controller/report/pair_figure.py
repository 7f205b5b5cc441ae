"""The rates of a pair of arrays against SNR."""

from matplotlib.figure import Figure

from beamctl.controller.evaluation.pair import PairRates
from beamctl.controller.evaluation.rate import SNRS_DB, describe_channels


def pair_figure(rates: PairRates) -> Figure:
    figure = Figure(figsize=(10, 4.5), layout="constrained")
    mean, low = figure.subplots(1, 2, sharey=True, squeeze=False)[0]
    for label, rate, style in (
        ("Capacity", rates.capacity, "k--"),
        ("Two streams", rates.two_streams, "C1.-"),
        ("One stream", rates.one_stream, "C0.-"),
    ):
        if rate:
            mean.errorbar(SNRS_DB, rate.mean_bps_hz, rate.ci95_bps_hz, fmt=style, capsize=2, label=label)
            low.plot(SNRS_DB, rate.p5_bps_hz, style)
    for axes, title in ((mean, "Mean, with 95% intervals"), (low, "5th percentile")):
        axes.set(xlabel="P/σ² before the arrays' gain (dB)", ylabel="bit/s/Hz")
        axes.set_title(title, fontsize="medium")
        axes.grid(alpha=0.3)
        axes.label_outer()
    mean.set_ylim(bottom=0)
    mean.legend()
    over = describe_channels(rates.channels.name, rates.trials, rates.channels.link_count)
    figure.suptitle(f"Data rate of a pair of arrays over {over}", fontweight="bold")
    return figure
