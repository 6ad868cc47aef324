import sqlalchemy as sa

from creditgate.artefacts.schemas import ArtefactKind, ArtefactRequest, ArtefactSummary, Stored
from creditgate.artefacts.tables import artefacts
from creditgate.audit import service as audit
from creditgate.core.actors import Actor
from creditgate.core.clock import new_id, now
from creditgate.core.errors import NotFound
from creditgate.core.paging import Page, PageRequest, fields_of, read_page
from creditgate.core.store import Store
from creditgate_models.base import Record


def save(store: Store, actor: Actor, kind: ArtefactKind[Stored], request: ArtefactRequest, result: Record) -> Stored:
    summary = ArtefactSummary(id=new_id(kind.name), name=request.name, created_at=now(), created_by=actor.name)
    inputs = request.model_dump(mode="json", exclude={"name"}, exclude_none=True)
    with store.write() as connection:
        connection.execute(
            artefacts.insert().values(
                **dict(summary), kind=kind.name, inputs=inputs, result=result.model_dump(mode="json")
            )
        )
        audit.record(connection, actor, f"{kind.name}.created", summary.id)
    return kind.stored(**dict(summary), inputs=inputs, **dict(result))


def get_artefact(store: Store, kind: ArtefactKind[Stored], artefact_id: str, field: str | None = None) -> Stored:
    query = sa.select(artefacts).where(artefacts.c.id == artefact_id, artefacts.c.kind == kind.name)
    with store.read() as connection:
        row = connection.execute(query).first()
    if row is None:
        raise NotFound(f"{kind.name}_not_found", f"There is no {kind.name.replace('_', ' ')} with this id.", field)
    return kind.stored(
        id=row.id, name=row.name, created_at=row.created_at, created_by=row.created_by, inputs=row.inputs, **row.result
    )


def list_artefacts(store: Store, kind: ArtefactKind[Stored], page: PageRequest) -> Page[ArtefactSummary]:
    query = fields_of(ArtefactSummary, artefacts).where(artefacts.c.kind == kind.name)
    return read_page(store, ArtefactSummary, query, artefacts.c.id, page)
