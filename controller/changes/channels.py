"""Move a bare spectrum channel. Its drop port takes one signal, so the old route goes first."""

from functools import partial

from controller.model.channels import centre_mhz
from controller.model.ledger import Ledger
from controller.model.service import Channel, Connection, ConnectionSpec
from controller.model.units import RiskMask
from controller.policies.default.channels import put_channel
from controller.policies.draft import first_that_works


def move_channel(ledger: Ledger, name: str, spec: ConnectionSpec, unusable: RiskMask) -> Connection:
    """The customer's transponders stay tuned as they are, so a channel keeps its frequency.

    Only a new width or new ends may get another, and only if there is no room at the old one.
    """
    old, wanted = ledger.connections[name], spec.channel
    assert old.spec.channel and wanted
    present_mhz = centre_mhz(ledger.network, ledger.lightpaths[old.lightpaths[0]])
    choices = [Channel(wanted.width_mhz, wanted.centre_mhz or present_mhz)]
    if (wanted.width_mhz, spec.ends) != (old.spec.channel.width_mhz, old.spec.ends):
        choices.append(wanted)
    with ledger.atomic():
        ledger.remove(name)
        ledger.sweep()
        attempts = [partial(put_channel, ledger, name, spec, each, unusable) for each in choices]
        return first_that_works(ledger, attempts)
