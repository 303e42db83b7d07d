# podman build --format docker -t slabcached .     (the OCI format has no health checks)
# docker build -f Containerfile -t slabcached .

# Any image of Debian 12.
ARG BASE=docker.io/library/debian:12-slim

FROM ${BASE} AS build
WORKDIR /source
COPY scripts/install-packages scripts/packages.txt scripts/
RUN echo dpkg-dev >/tmp/packaging.txt && scripts/install-packages scripts/packages.txt /tmp/packaging.txt
COPY . .
RUN bazel --batch build //packaging:deb && cp bazel-bin/packaging/slabcached.deb /

FROM ${BASE}
# The token that the package makes would be the same in every container, so it goes. The group 0
# may write the volume, for platforms that choose the user themselves.
RUN --mount=type=bind,from=build,source=/slabcached.deb,target=/tmp/slabcached.deb \
    groupadd --gid 11211 slabcached && \
    useradd --uid 11211 --gid 11211 --home-dir /var/lib/slabcached --shell /usr/sbin/nologin slabcached && \
    apt-get update && \
    DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends /tmp/slabcached.deb && \
    apt-get clean && \
    rm -rf /var/lib/apt/lists/* /etc/slabcached/admin.token && \
    chmod 755 /etc/slabcached && \
    install -d -m 770 -o slabcached -g root /var/lib/slabcached && \
    ln -s slabcached /usr/bin/memcached
COPY packaging/container/slabcached.toml /etc/slabcached/
COPY packaging/container/entrypoint /usr/local/bin/

USER 11211:11211
VOLUME /var/lib/slabcached
EXPOSE 11211
# A long restore is no failure.
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m CMD slabctl ready || exit 1
ENTRYPOINT ["entrypoint"]
