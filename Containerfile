# One image for the scheduler, the workers and the command line. docs/kubernetes.md says how to use it.
#
#   podman build --build-arg PYTHON_VERSION=3.13 --tag paceline .

# A Python job runs only on a worker that has its caller's version of Python.
ARG PYTHON_VERSION=3.13

# Both stages are of one Debian release, so that the programs find the C library that they were built for.
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked
RUN install -D --strip --target-directory /programs \
    target/release/paceline target/release/scheduler target/release/worker

FROM python:${PYTHON_VERSION}-slim-bookworm
# The scheduler fetches repositories with git.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends git tini \
    && rm -rf /var/lib/apt/lists/*
RUN useradd --uid 10001 --user-group --create-home paceline \
    && install --directory --owner paceline --group paceline /var/lib/paceline /var/cache/paceline
COPY --from=build /programs/ /usr/local/bin/

# Kubernetes can tell that a user is not root only from a number.
USER 10001:10001
WORKDIR /home/paceline
ENV PACELINE_LISTEN=0.0.0.0:8443
ENV PACELINE_DATA_DIR=/var/lib/paceline/data
ENV PACELINE_CACHE_DIR=/var/cache/paceline/worker
EXPOSE 8443

# tini passes signals on, and reaps the processes whose parents have died.
ENTRYPOINT ["tini", "--"]
CMD ["scheduler", "--hide-tokens"]
