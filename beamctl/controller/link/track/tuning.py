"""The numbers that the keeper decides by. They are no settings: a benchmark varies them, and a user does not.

A pace is the time that the board and the meter need to show the level of a new beam.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # What the level on the beam does.
    step_db: float = 4.5
    """A sudden change of this much is a step. Less reacts to power control; more overlooks a small knock."""
    step_spreads: float = 2.5
    """A step must also exceed so many times the level's RMS spread, so that a gust is not one."""
    gust_wait_s: float = 0.15
    """For each dB of spread that wind adds, a step must last this much longer. More delays a real one."""
    sag_db: float = 1.5
    """A slow loss of this much casts doubt on the aim. Less spends dithers on rain; more lags a creep."""
    usual_s: float = 1.0
    """The usual level is a mean over this long. Longer takes the onset of rain for a step."""
    usual_paces: float = 12.0
    """It is also a mean over so many paces, so that a slow meter's noise is averaged too."""

    # How likely each cause is.
    moved_chance: float = 0.25
    """That a sudden fall was the mast turning. More looks near the old direction first."""
    blocked_chance: float = 0.6
    """That it was a blockage with a way round. More searches after shallower falls."""
    fade_odds: float = 0.055
    """Those chances are this much smaller for a slow fade, which is nearly always rain."""
    unseen_path_chance: float = 0.004
    """That a good link has a much better path. More looks for one sooner, at the cost of brief outages."""
    failure_odds: float = 0.2
    """Each search that finds nothing leaves this share of the odds. More keeps searching for longer."""
    least_odds: float = 0.004
    """The odds never fall below this share, so that a link that is down never stops looking."""
    echo_loss_db: float = 12.0
    """An echo is expected to be this far below the direct path.

    Less makes a shallow blockage worth a search.
    """
    reopening_ages: float = 2.0
    """A blockage is expected to last so many more times its age. More checks the blocked path less often."""

    # What an action gains and costs.
    horizon_paces: float = 30.0
    """A better beam is expected to serve for at least this long. More acts sooner on a weaker sign."""
    probe_cost_db: float = 16.0
    """What a probe far off the beam costs a good link. Half of any fall is taken off that."""
    least_probe_cost_db: float = 3.0
    """Even on a dead link a probe costs this much, since the old beam may come back during it."""
    search_probes: float = 8.0
    """A search is expected to take this many probes. More starts fewer of them."""
    disruption_s: float = 0.03
    """However quick a search is, it costs traffic as if it took this much longer."""
    search_commitment: float = 10.0
    """A search goes on until its expected gain is this many times less than would start one."""
    unnoticed_loss_db: float = 0.06
    """What the aim may be losing with no sign of it. This sets how often a calm link is dithered."""

    # How the actions are carried out.
    dither_noises: float = 2.2
    """A dither is so many times as deep as a reading's noise. Deeper measures better, and costs more."""
    shallowest_dither_db: float = 0.55
    """Shallower dithers are lost in the steps of the phase shifters."""
    deepest_dither_db: float = 1.6
    """Deeper ones add to the dips that wind makes, until the link notices."""
    centring_depth_db: float = 2.0
    """The depth of the dithers that centre a new beam, where speed matters more than their cost."""
    centring_pairs: int = 8
    """The most pairs that centre a new beam outside the air share."""
    saved_pairs: float = 6.0
    """Unused air share is saved for so many pairs. More answers a nudge sooner, in a longer burst."""
    probes_between_rereads: int = 5
    """A search reads the old beam again after so many probes. Fewer notice its return sooner."""
    most_probes: int = 48
    """A search gives up after so many. More finds fainter paths, and costs more where there are none."""
    relock_paces: float = 12.0
    """A modem that a probe has unlocked is given this long to lock again."""
    better_errors: float = 2.0
    """A candidate must read higher by so many standard errors. More is slower, but less often wrong."""
    most_comparisons: int = 6
    """After so many readings of each with no verdict, two beams are as good as each other."""
    lobe_rise_db: float = 2.0
    """A second lobe on a blocked path is made large enough to lift the level by this once that opens."""
