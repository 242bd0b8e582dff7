# From the repository's root: docker build -f deploy/Dockerfile -t bessbot .
FROM python:3.12-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY bot bot
COPY config config
COPY feeds feeds
COPY native_dp native_dp
RUN python -m venv /opt/bessbot && /opt/bessbot/bin/pip install --no-cache-dir .

FROM python:3.12-slim-bookworm
COPY --from=build /opt/bessbot /opt/bessbot
RUN useradd --uid 10001 --no-create-home --home-dir /data bessbot \
    && install -d -o bessbot -g bessbot -m 700 /data
# Compiled code fits one processor, so it is cached in the volume and not in the image.
ENV PATH=/opt/bessbot/bin:$PATH XDG_CACHE_HOME=/data/cache
USER 10001
WORKDIR /data
VOLUME /data
ENTRYPOINT ["bessbot"]
CMD ["--help"]
