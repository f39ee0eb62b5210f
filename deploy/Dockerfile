# One image for every service. From the repository's root:
#   docker build --file deploy/Dockerfile --tag gridloop:0.1.0 .
FROM python:3.11.13-slim-bookworm AS build
WORKDIR /source
COPY LICENSE README.md constraints.txt pyproject.toml ./
COPY services services
# Of the network extra, live services need only the power flow. Its cone solvers would add 280 MB.
# Faust has no wheel for ARM. Without its optional C parts it builds with no compiler, and alike on each platform.
RUN python -m venv --without-pip /opt/gridloop \
    && NO_CYTHON=1 pip --python /opt/gridloop/bin/python install --no-cache-dir --no-compile \
        --only-binary :all: --no-binary faust-streaming \
        --constraint constraints.txt ".[server]" power-grid-model \
    && find /opt/gridloop -type d -name tests -prune -exec rm -r {} + \
    && python -m compileall -q -j 0 /opt/gridloop/lib

FROM python:3.11.13-slim-bookworm
LABEL org.opencontainers.image.title="Gridloop" org.opencontainers.image.licenses="Apache-2.0"
COPY --from=build /opt/gridloop /opt/gridloop
RUN install -d -o 10001 -g 10001 /var/lib/gridloop
# A worker computes on one thread. Libraries would otherwise start one for each of the host's cores.
ENV PATH=/opt/gridloop/bin:$PATH \
    HOME=/var/lib/gridloop \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /var/lib/gridloop
EXPOSE 8000 9464
ENTRYPOINT ["gridloop"]
CMD ["--help"]
