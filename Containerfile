# The broker and the command line; see docs/containers.md.
#
#     podman build --format docker --tag blockq .
#     docker build --file Containerfile --tag blockq .

ARG BASE=debian:12-slim

FROM $BASE AS build
RUN apt-get update && apt-get install --yes --no-install-recommends dpkg-dev file
WORKDIR /source
COPY tools/scripts/prepare.sh tools/scripts/
RUN bash -c 'source tools/scripts/prepare.sh && install_packages "${BUILD_PACKAGES[@]}"'
COPY . .
RUN cmake -B build -G Ninja && cmake --build build && cd build && cpack -B /packages

FROM $BASE
# Not `RUN --mount`, which Docker has only with BuildKit.
COPY --from=build /packages/blockq-*.deb /packages/
# The user's id is fixed, as volumes outlast images. The packages know which libraries they need.
RUN groupadd --gid 7411 blockq \
    && useradd --uid 7411 --gid blockq --home-dir /var/lib/blockq --shell /usr/sbin/nologin blockq \
    && install --directory --owner blockq --group blockq --mode 700 /var/lib/blockq \
    && apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates systemd-standalone-sysusers \
        /packages/*.deb \
    && apt-get clean && rm -r /packages /var/lib/apt/lists/*

# The first makes the volume the default folder of both blockqd and blockq.
ENV XDG_STATE_HOME=/var/lib BLOCKQD_LISTEN=0.0.0.0:7411
USER 7411:7411
VOLUME /var/lib/blockq
EXPOSE 7411 7412

# 10 is a full disk. Such a broker must stay up, so that workers can empty it.
HEALTHCHECK --start-period=10m CMD blockq health || test $? = 10
CMD ["blockqd"]
