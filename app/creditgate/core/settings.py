"""What an operator can set. Each field is an environment variable, such as CREDITGATE_DATABASE_URL."""

from typing import Literal

from pydantic import Field, PositiveFloat, PositiveInt, SecretStr
from pydantic_settings import BaseSettings, SettingsConfigDict

from creditgate.core.limits import InputLimits


class Settings(BaseSettings, InputLimits):
    """The settings of one process, with the limits on input. Those not given are read from the environment."""

    model_config = SettingsConfigDict(env_prefix="CREDITGATE_", env_ignore_empty=True, frozen=True)

    database_url: str = Field(default="sqlite:///creditgate.db", repr=False)
    """The store, as `sqlite:///FILE` or `postgresql://USER:PASSWORD@HOST/DATABASE`."""
    admin_key: SecretStr | None = None
    """If set, a valid admin key, which needs no store."""
    public_metrics: bool = False
    """Whether `/metrics` is served without a key."""
    require_approval: bool | None = None
    """Whether a release needs a second person's approval. A server records it in the store, which all obey."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """The lowest level that is logged. From `warning` up, a request is logged only if its status is 500 or more."""

    store_timeout_seconds: float = Field(default=3, ge=1)
    """How long a decision or a readiness check waits for a silent database."""
    statement_timeout_seconds: float = Field(default=120, ge=1)
    """The longest statement of other work on PostgreSQL. Migrations have no limit."""
    max_waiting_decisions: PositiveInt = 50_000
    """How many decisions may wait for their commit in one process."""
    max_open_requests: PositiveInt = 200
    """How many requests under `/v1` may be in progress in one process, other than single decisions."""

    idle_seconds: float = Field(default=10, ge=1)
    """How long a process for jobs or uploads waits for more work before it ends."""
    job_cores: PositiveInt = 1
    """The local processes for one job's folds and partitions."""
    job_lease_seconds: float = Field(default=30, ge=1)
    """How long a worker may be silent, by the database's clock, before another takes its job."""
    job_attempts: PositiveInt = 3
    """The most times that a job is started before it is given up."""
    job_memory_bytes: PositiveInt | None = None
    """The memory for one job's processes together, on Linux. By default, three quarters of the container or machine."""
    job_timeout_seconds: PositiveFloat = 86_400
    """The longest attempt at a job."""

    webhook_hosts: str = ""
    """The hosts to which this process may send webhooks, as `HOST` or `HOST:PORT`, with commas between them."""
    webhook_timeout_seconds: float = Field(default=15, gt=0, le=300)
    """The longest wait for a receiver, from connecting until its answer's headers have arrived."""
    webhook_retry_seconds: float = Field(default=2, gt=0, le=3600)
    """The wait after a delivery's first failed attempt. It doubles with each further one, up to 6 hours."""
    webhook_attempts: PositiveInt = 25
    """How many attempts at a delivery may fail before it is given up."""
    webhook_history_days: float = Field(default=30, gt=0, le=36_500)
    """How long the record of a delivery is kept after it has arrived."""
    webhook_ca_file: str | None = None
    """A PEM file of the authorities that sign receivers' certificates. By default, the system's are trusted."""
    webhook_client_cert_file: str | None = None
    """A PEM file with a certificate and its key, for receivers that ask for one."""
    webhook_proxy: SecretStr | None = None
    """An HTTP proxy for webhooks. `HTTP_PROXY` and its like are ignored."""

    dask_scheduler: str | None = None
    """The address of a Dask cluster for jobs."""
    dask_wait_seconds: float = Field(default=60, ge=1)
    """How long a job waits for that scheduler, or for it to have a worker."""
