"""The count of steps that cuts a search short. It reads no clock, so a search can be repeated exactly."""

_CELLS_PER_STEP = 2000  # numpy goes through about so many cells in the time that it takes to try one value.


class OutOfWorkError(Exception):
    """The search has used all the steps that it was allowed."""


class Work:
    """Counts the steps of one search. A step is about the work of trying one value of one input.

    Parameters
    ----------
    limit : int
        The most steps.

    Attributes
    ----------
    spent : int
        The steps so far.
    is_complete : bool
        False once any part of the search has been left out.
    """

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self.spent = 0
        self.is_complete = True

    def spend(self, steps: int = 1) -> None:
        """Count steps that are about to be taken.

        Raises
        ------
        OutOfWorkError
            If they would pass the limit.
        """
        if self.spent + steps > self._limit:
            self.is_complete = False
            raise OutOfWorkError
        self.spent += steps

    def spend_on_cells(self, cells: int) -> None:
        """Count a pass through so many cells of a table."""
        self.spend(cells // _CELLS_PER_STEP)
