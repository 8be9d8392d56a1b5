"""Your own payment rules: one that can be cheated, one that an audit can certify, and a copy of devcg-g.

devcg audit rendezvous --mechanism examples/own_payment_rule.py:refunded
devcg audit rendezvous --mechanism examples/own_payment_rule.py:EntryFee
devcg audit --mechanism examples/own_payment_rule.py:PaperRule --rounds 20 --agent agent_0
"""

import numpy as np

import devcg_env


def refunded(transcript):
    """VCG payments, with the revenue handed back in equal shares so that the budget balances.

    An agent now earns from what the others pay, and can raise that by lying.
    """
    payments = devcg_env.pivot_payments(transcript)  # [game, agent]
    participants = np.maximum(transcript.joins.sum(1, keepdims=True), 1)
    return payments - payments.sum(1, keepdims=True) / participants


class EntryFee:
    """VCG payments plus a flat fee. No lie changes the fee, but too high a fee makes quitting pay."""

    reads_gradients = False

    def __init__(self, fee=0.5):
        self.fee = fee

    def payments(self, transcript):
        return devcg_env.pivot_payments(transcript) + self.fee

    def gain_bound(self, facts):
        # A liar who stays can at best close the welfare gap. The only other choice is to quit.
        return np.maximum(facts.welfare_gap, facts.quit_gain)


class PaperRule:
    """The built-in `devcg-g`, to start a variant from."""

    def payments(self, transcript):
        return devcg_env.pivot_payments(transcript)

    def fines(self, transcript):
        error = devcg_env.filter_errors(transcript) + devcg_env.budget_errors(transcript)
        return np.where(error > 0, transcript.rounds * error + 1, 0)

    def gain_bound(self, facts):
        return np.maximum(facts.welfare_gap + facts.own_fine, facts.quit_gain)


if __name__ == "__main__":
    lie = {"agent_0": {"without": {"agent_1": {"offset": -8.0}}}}
    for name, rule in [("refunded", refunded), ("EntryFee", EntryFee())]:
        result = devcg_env.play(lie, scenario="rendezvous", mechanism=rule)
        print(f"{name}: agent_0 gains {result.agents['agent_0'].gain:+.3f} by raising agent_1's payment")
