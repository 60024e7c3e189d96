FROM python:3.12-slim AS build
COPY . /source
RUN python -m venv /opt/tarry \
    && /opt/tarry/bin/pip install --no-cache-dir -c /source/constraints.txt /source

FROM python:3.12-slim
COPY --from=build /opt/tarry /opt/tarry
RUN useradd --create-home --uid 10001 tarry
USER tarry
WORKDIR /home/tarry
# Beyond loopback the server refuses to start without authentication.
ENV PATH=/opt/tarry/bin:$PATH TARRY_HOST=0.0.0.0 TARRY_PORT=8080 TARRY_LOG_FORMAT=json
EXPOSE 8080
HEALTHCHECK --interval=5s --timeout=5s --start-period=20s CMD ["python", "-c", \
    "import os, urllib.request as r; r.urlopen(f'http://127.0.0.1:{os.environ[\"TARRY_PORT\"]}/healthz')"]
CMD ["tarry", "serve", "tarry.examples.refund"]
