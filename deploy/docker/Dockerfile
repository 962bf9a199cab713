# From the repository's root: docker build -f deploy/docker/Dockerfile -t qptd .
FROM python:3.12.12-slim-bookworm AS build
COPY deploy/docker/requirements.txt /source/
RUN python -m venv /opt/qptd \
    && /opt/qptd/bin/pip install --no-cache-dir --no-deps --only-binary :all: -r /source/requirements.txt
COPY pyproject.toml README.md /source/
COPY qptd /source/qptd
# The pinned setuptools builds it. Nothing more is fetched, so a missing pin fails the build.
RUN /opt/qptd/bin/pip install --no-cache-dir --no-index --no-build-isolation /source && /opt/qptd/bin/pip check

FROM python:3.12.12-slim-bookworm
COPY --from=build /opt/qptd /opt/qptd
COPY deploy/docker/qptd.toml /etc/qptd/qptd.toml
RUN useradd --system --uid 10001 qptd && install -d -o qptd /var/lib/qptd
ENV PATH=/opt/qptd/bin:$PATH NUMBA_CACHE_DIR=/var/lib/qptd/cache
USER 10001
VOLUME /var/lib/qptd
HEALTHCHECK --start-period=5m CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:9555/readyz')"]
ENTRYPOINT ["qptd"]
CMD ["serve", "--config", "/etc/qptd/qptd.toml"]
