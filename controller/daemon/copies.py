"""Copies of the state, on which long computations can run without holding up the writer."""

from typing import NamedTuple, Self, TypeVar

from controller.changes.following import difference, follow
from controller.daemon.jobs import Commit, Job, Transaction, perform
from controller.model.change import Change
from controller.model.conditions import Conditions
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.policies.policy import Policy
from controller.policies.registry import make_policy

_T = TypeVar("_T")


class Copy(NamedTuple):
    """Quick to take, as the ledger's values are immutable and need no copying themselves."""

    network: Network
    contents: Change
    conditions: Conditions

    @classmethod
    def of(cls, ledger: Ledger, conditions: Conditions | None = None) -> Self:
        return cls(ledger.network, ledger.contents(), conditions or ledger.conditions)

    def ledger(self) -> Ledger:
        ledger = Ledger(self.network)
        self.onto(ledger)
        return ledger

    def onto(self, ledger: Ledger) -> None:
        # What is lit stays lit, even where a fibre has aged or someone else's channel has come.
        ledger.observe(Conditions())
        follow(ledger, difference(ledger, self.contents))
        ledger.observe(self.conditions)


class Scratch:
    """A second ledger, for one dry run at a time. It is kept, as catching up is quicker."""

    def __init__(self, policy: str) -> None:
        self._policy_name = policy
        self._kept: tuple[Ledger, Policy] | None = None

    def dry_run(self, job: Job[_T], copy: Copy, live: Transaction) -> Commit[_T]:
        """Run a job as if on the transaction in which the copy was taken."""
        kept, self._kept = self._kept, None  # a ledger that has half caught up is of no use
        if kept is None or kept[0].network is not copy.network:
            kept = Ledger(copy.network), make_policy(self._policy_name)
        ledger, policy = kept
        ledger.rollback()  # the last dry run may have been cancelled while it was taken back
        copy.onto(ledger)
        ledger.continue_ids_of(live.ledger)
        self._kept = kept
        transaction = Transaction(ledger, policy, live.operator, live.revision, live.actor)
        return perform(job, transaction, dry_run=True)
