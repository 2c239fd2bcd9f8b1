FROM python:3.12-slim

COPY . /tmp/source
RUN pip install --no-cache-dir --constraint /tmp/source/constraints.txt "/tmp/source[cluster]" \
    && rm -rf /tmp/source \
    && useradd --create-home stopflow \
    && install -d -o stopflow /data

USER stopflow
WORKDIR /home/stopflow
# The installed package is read-only for this user, so the integrator is compiled once, here.
ENV NUMBA_CACHE_DIR=/home/stopflow/.cache/numba
RUN python -c "from analysis.service.job import load_integrator; load_integrator()"

VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=5s --start-period=60s \
    CMD ["python", "-c", "import httpx; httpx.get('http://127.0.0.1:8000/api/v1/health', trust_env=False).raise_for_status()"]
CMD ["stopflow", "serve", "--host", "0.0.0.0", "--data", "/data"]
