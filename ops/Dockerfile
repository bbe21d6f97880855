# From the project's root: docker build -f ops/Dockerfile -t metercast .

FROM python:3.11.13-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/metercast \
 && /opt/metercast/bin/pip install --no-cache-dir -c /source/constraints.txt '/source[msk,postgres,registry]'

FROM python:3.11.13-slim-bookworm
COPY --from=build /opt/metercast /opt/metercast
# numba keys its cache on the processor. With a generic one, kernels compiled here load on any host.
ENV PATH=/opt/metercast/bin:$PATH \
    NUMBA_CACHE_DIR=/opt/kernels \
    NUMBA_CPU_NAME=generic \
    PYTHONUNBUFFERED=1
RUN python -m metercast.stream._worker.warm_up \
 && chmod -R a+rX /opt/kernels \
 && useradd --uid 10001 --no-create-home metercast \
 && install -d -o 10001 /var/lib/metercast
USER 10001
EXPOSE 8464 9464
ENTRYPOINT ["metercast"]
CMD ["run", "--metrics-address=0.0.0.0:9464"]
