# Any Debian-like image with Python 3.11 or later, and its venv module, will do.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
# The kernel is compiled for any processor of this architecture, not for the one that builds it.
ENV NUMBA_CACHE_DIR=/opt/ems/kernel NUMBA_CPU_NAME=generic
WORKDIR /source
COPY pyproject.toml requirements.lock README.md ./
COPY ems ems
COPY simulators simulators
COPY interfaces interfaces
COPY shipboard_ems shipboard_ems
RUN python3 -m venv /opt/ems \
    && /opt/ems/bin/pip install --no-cache-dir --constraint requirements.lock ".[modbus]" \
    && /opt/ems/bin/python -P -c "import ems; ems.compile_kernel()" \
    && /opt/ems/bin/ems --help \
    && /opt/ems/bin/ems simulate --plant ferry --scenario ferry-day --step-s 3600 --controller rule --json \
    && chmod -R a+rX /opt/ems \
    && install -d -o 10001 -g 10001 /empty/ems

FROM ${BASE}
COPY --from=build /opt/ems /opt/ems
COPY --from=build --chown=10001:10001 /empty/ems /var/lib/ems
ENV PATH=/opt/ems/bin:$PATH \
    NUMBA_CACHE_DIR=/opt/ems/kernel \
    NUMBA_CPU_NAME=generic \
    PYTHONDONTWRITEBYTECODE=1 \
    EMS_STATE_DIR=/var/lib/ems \
    EMS_METRICS=127.0.0.1:9108
USER 10001:10001
# Nothing else is written, so the root file system can be read-only.
VOLUME /var/lib/ems
EXPOSE 9108
HEALTHCHECK --interval=10s --timeout=5s --start-period=15s --retries=3 \
    CMD ["python", "-P", "-m", "interfaces.healthcheck"]
ENTRYPOINT ["ems"]
CMD ["run"]
