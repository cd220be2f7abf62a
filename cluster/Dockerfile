# One image for driver, scheduler, workers and the Prefect server. From the repository's root:
#   docker build -f cluster/Dockerfile -t gridrisk .
FROM python:3.11-slim

WORKDIR /opt/gridrisk
COPY pyproject.toml constraints.txt README.md ./
COPY gridrisk gridrisk
RUN pip install --no-cache-dir -c constraints.txt ".[s3]"

ENV OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 PYTHONSAFEPATH=1 \
    DO_NOT_TRACK=1 PREFECT_SERVER_ANALYTICS_ENABLED=false \
    HOME=/tmp PREFECT_SERVER_UI_STATIC_DIRECTORY=/tmp/prefect-ui
USER 1000:1000
WORKDIR /studies
CMD ["gridrisk", "--help"]
