FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY app app
COPY models models
COPY migrations migrations
ARG EXTRAS=postgres
RUN python -m venv /opt/creditgate && /opt/creditgate/bin/pip install --quiet --constraint constraints.txt ".[${EXTRAS:-postgres}]"

FROM python:3.11-slim
COPY --from=build /opt/creditgate /opt/creditgate
RUN useradd --uid 10001 --create-home --home-dir /data creditgate
ENV PATH=/opt/creditgate/bin:$PATH
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["python", "-c", "import http.client, sys; c = http.client.HTTPConnection('127.0.0.1', 8000, timeout=4); c.request('GET', '/health/ready'); sys.exit(c.getresponse().status != 200)"]
CMD ["creditgate", "serve", "--host", "0.0.0.0", "--port", "8000"]
