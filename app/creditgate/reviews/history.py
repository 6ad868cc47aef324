"""Finding an application's decisions, whether or not a case on them is still open."""

from creditgate.core.paging import Page
from creditgate.core.store import Store
from creditgate.decisions import service as log
from creditgate.decisions.schemas import LoggedDecision
from creditgate.decisions.tables import decisions
from creditgate.reviews.schemas import HistoryQuery
from creditgate.training import service as training


def decisions_on_application(store: Store, query: HistoryQuery) -> Page[LoggedDecision]:
    """List an application's decisions, newest first. An erased one has lost its application's id, so it is left out.

    Raises
    ------
    NotFound
        If the query names a model that does not exist.
    """
    # The model and the id are expressions, which leaves only the index of application ids. Another index would give
    # the order for free, and tempt a planner to read the whole log.
    statement = log.LOGGED.where(decisions.c.application_id == query.application_id)
    if query.model is not None:
        model = training.get_model(store, query.model)
        statement = statement.where(decisions.c.model.concat("") == model.name)
    return log.logged_page(store, statement, key=decisions.c.id.concat(""), page=query)
