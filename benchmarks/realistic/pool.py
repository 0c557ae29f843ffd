"""Select scored runs, and sum up their outcomes."""

import numpy as np
from scipy.stats import binomtest


class Pool(list):
    """A list of `runner.Scored`."""

    def where(self, **wanted):
        """Select by condition, method, or any field of the run."""
        return Pool(
            scored
            for scored in self
            if wanted.items() <= (scored._asdict() | scored.run._asdict()).items()
        )

    def split(self, *names):
        """Yield the values of these fields that occur, each with its runs."""
        rows = [scored._asdict() | scored.run._asdict() for scored in self]
        for key in dict.fromkeys(tuple(row[name] for name in names) for row in rows):
            yield key, self.where(**dict(zip(names, key, strict=True)))

    def shared_with(self, other):
        """Keep the runs that ``other`` has too."""
        runs = {scored.run for scored in other}
        return Pool(scored for scored in self if scored.run in runs)

    def values(self, name):
        return [value for scored in self for value in scored.outcomes.get(name, [])]

    def mean(self, name):
        return np.mean(self.values(name) or np.nan)

    def median(self, name):
        return np.median(self.values(name) or np.nan)

    def rate(self, name):
        """Describe a rate, with its exact 95% binomial interval."""
        values = self.values(name)
        if not values:
            return "n/a"
        low, high = binomtest(int(sum(values)), len(values)).proportion_ci()
        return (
            f"{np.mean(values):.1%} of {len(values)} ({100 * low:.0f}–{100 * high:.0f})"
        )
