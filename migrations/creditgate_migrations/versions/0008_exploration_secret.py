"""The secret of a release's exploration"""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("releases", sa.Column("exploration_secret", sa.Text(), nullable=True))
